// Whether a passphrase can be typed at boot, where there is only the kernel's console and one keymap.
import { readFileSync } from "node:fs";
import { InputError } from "../base/errors.js";
import { packagePath } from "../base/package.js";
import { linesOf, split, splitOnce } from "../base/parse.js";
import type { Tree } from "../base/tree.js";

export const KEYMAP_TABLE = "system/keys/keymap-characters.txt";

/** The installers ask at each key that is pressed. */
let table: ReadonlyMap<string, string | undefined> | undefined;

/** The position of the first character that the keymap lacks, counted from 1. Nothing is known of other keymaps than Debian's. */
export function findUntypable(passphrase: string, keymap: string): number | undefined {
  table ??= new Map(linesOf(readFileSync(packagePath(KEYMAP_TABLE), "utf8")).map((line) => splitOnce(line, " ")));
  const ranges = table.get(keymap)?.split(",");
  if (!ranges) return undefined;
  const bounds = ranges.map((range) => range.split("-").map((hex) => Number.parseInt(hex, 16)));
  const isTypable = (point: number): boolean =>
    bounds.some(([first = 0, last = first]) => first <= point && point <= last);
  const index = Array.from(passphrase).findIndex((character) => !isTypable(character.codePointAt(0) ?? 0));
  return index < 0 ? undefined : index + 1;
}

/** The error gives the character's position, since the character itself is a part of the secret. */
export function requireTypable(passphrase: string, keymap: string, file?: string): void {
  const position = findUntypable(passphrase, keymap);
  if (position === undefined) return;
  throw new InputError(
    "bad-passphrase",
    `character ${position} of the passphrase cannot be typed at boot with the keymap ${keymap}`,
    {
      place: file === undefined ? undefined : { file },
      hint: "Choose another passphrase, or another keymap.",
    },
  );
}

/** As a manifest spells it. Of several layouts, the console starts with the first. */
export function keymapOf(system: Tree): string {
  const settings = system.read("/etc/default/keyboard") ?? "";
  const first = (name: string): string =>
    split(new RegExp(`^${name}=["']?([^"'\\s]*)`, "m").exec(settings)?.[1] ?? "", ",")[0];
  // Without console-setup, the kernel's own keymap stays.
  const layout = system.exists("/bin/setupcon") ? first("XKBLAYOUT") : "";
  if (layout === "") return "us";
  return first("XKBVARIANT") === "" ? layout : `${layout}(${first("XKBVARIANT")})`;
}
