import { InputError } from "../../base/errors.js";
import { readBounded, STANDARD_INPUT } from "../../base/text.js";
import type { Action } from "../formats/action.js";
import { parseManifest } from "../formats/manifest.js";
import { LIMITS } from "../limits.js";
import { Mogrifier } from "../mogrify/mogrifier.js";
import { MogrifyReader } from "../mogrify/read.js";
import type { Rule } from "../mogrify/rule.js";

/** Reads a file that has pkgmogrify's directives and no actions. */
export function readTransforms(file: string): Rule[] {
  // Rules written for pkgrecv 0.1.0 have `\1` without quotes, where pkgmogrify would read a plain 1.
  const reader = new MogrifyReader({ keepsBackslashes: true });
  const { lines } =
    file === STANDARD_INPUT ? reader.readBytes(readBounded(file, LIMITS.document), file) : reader.readFile(file);
  const { place } = lines.find(({ text }) => text !== "" && !text.startsWith("#")) ?? {};
  if (place) throw new InputError("bad-transform", "expected <transform CRITERIA -> OPERATION>", { place });
  return reader.rules;
}

/** Signatures are dropped, since they no longer hold. `file` is what errors call the manifest. */
export function applyTransforms(
  actions: readonly Action[],
  rules: readonly Rule[],
  file: string,
): { actions: Action[]; printed: readonly string[] } {
  const lines = actions.flatMap((action, index) =>
    action.type === "signature" ? [] : { text: action.toString(), place: { file, line: index + 1 } },
  );
  const mogrifier = new Mogrifier(rules);
  mogrifier.add({ file, lines });
  return { actions: parseManifest(mogrifier.output.join("\n"), file), printed: mogrifier.printed };
}
