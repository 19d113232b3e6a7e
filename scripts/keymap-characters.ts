// Writes the characters that each keymap can type on the kernel's console, as console-setup compiles it from XKB's data.
// Usage: tsx scripts/keymap-characters.ts ROOT...  Each root has console-setup and xkb-data of one Debian release.
import { spawnSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { split } from "../src/base/parse.js";
import { KEYMAP_TABLE } from "../src/keys/keyboard.js";
import { KEYMAPS } from "../src/manifest/names/keymaps.js";

/** What the kernel's own table makes of a dead key and the next key. */
const COMPOSED: Readonly<Record<string, string>> = {
  dead_grave: "`ÀÈÌÒÙàèìòù",
  dead_acute: "'ÁÉÍÓÚÝáéíóúý",
  dead_circumflex: "^ÂÊÎÔÛâêîôû",
  dead_tilde: "~ÃÑÕãñõ",
  dead_diaeresis: '"ÄËÏÖÜäëïöüÿ',
};

const lines = [...KEYMAPS].flatMap((keymap) => {
  const [first, ...others] = process.argv.slice(2).flatMap((root) => charactersOf(keymap, root) ?? []);
  const common = [...(first ?? [])].filter((character) => others.every((other) => other.has(character)));
  return first ? [`${keymap} ${formatRanges(common)}\n`] : [];
});
const credit =
  "# KEYMAP, and the code points that it types. Derived from xkeyboard-config by scripts/keymap-characters.ts.\n";
writeFileSync(KEYMAP_TABLE, credit + lines.join(""));

/** Nothing, if this release lacks the keymap. */
function charactersOf(keymap: string, root: string): Set<string> | undefined {
  // A system with this keymap has no console-setup, and keeps the kernel's own.
  if (keymap === "us") return new Set(Array.from({ length: 95 }, (_, index) => String.fromCharCode(32 + index)));
  const [layout, variant = ""] = split(keymap, /[()]/);
  const selection = ["-model", "pc105", "-layout", layout, ...(variant ? ["-variant", variant] : [])];
  const args = [`${root}/usr/bin/ckbcomp`, `-I${root}/usr/share/X11/xkb`, "-compact", ...selection];
  const { status, stdout } = spawnSync("perl", args, { encoding: "utf8" });
  if (status !== 0) return undefined;
  // Alone, with Shift, with AltGr, and with both. Keys past 88 are on few keyboards.
  const symbols = [...stdout.matchAll(/^keycode (\d+) = (\S+ \S+ \S+ \S+)/gm)]
    .filter(([, code]) => Number(code) <= 88 || ["jp", "br"].includes(layout))
    .flatMap(([, , levels]) => levels?.split(" ") ?? []);
  const direct = symbols.flatMap((symbol) => /U\+([\da-f]+)/.exec(symbol)?.[1] ?? []);
  const typed = new Set(direct.map((hex) => String.fromCodePoint(Number.parseInt(hex, 16))));
  const composed = symbols.flatMap((symbol) => Array.from(COMPOSED[symbol] ?? ""));
  const hasItsLetter = (character: string): boolean =>
    character < "\x80" || typed.has(character.normalize("NFD").charAt(0));
  return new Set([...typed, ...composed.filter(hasItsLetter)].filter((character) => !/\p{Cc}/u.test(character)));
}

function formatRanges(characters: readonly string[]): string {
  const points = characters.flatMap((character) => character.codePointAt(0) ?? []).sort((a, b) => a - b);
  const starts = points.filter((point) => !points.includes(point - 1));
  const ends = points.filter((point) => !points.includes(point + 1));
  const ranges = starts.map((start, index) => [...new Set([start, ends[index] ?? start])]);
  return ranges.map((range) => range.map((point) => point.toString(16)).join("-")).join();
}
