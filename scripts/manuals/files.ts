import { readFileSync } from "node:fs";
import { packagePath } from "../../src/base/package.js";
import { bashCompletion, zshCompletion } from "./completions.js";
import type { Help } from "./help.js";
import { manualPages } from "./man.js";

export const MANUALS = "system/manuals";

/** Each file under `MANUALS`, by its path there. */
export function manualFiles(root: Help): Map<string, string> {
  const { bin } = JSON.parse(readFileSync(packagePath("package.json"), "utf8")) as { bin: object };
  const programs = Object.keys(bin);
  const bash = "/usr/share/bash-completion/completions";
  return new Map([
    ...[...manualPages(root, programs)].map(([name, text]) => [`files/usr/share/man/man8/${name}`, text] as const),
    [`files${bash}/gharial`, bashCompletion(root, programs)],
    ["files/usr/share/zsh/vendor-completions/_gharial", zshCompletion(root, programs)],
    ["links", programs.flatMap((name) => (name === "gharial" ? [] : `${bash}/${name} gharial\n`)).join("")],
  ]);
}
