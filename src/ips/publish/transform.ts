import { InputError, type Place } from "../../base/errors.js";
import { readBounded } from "../../base/text.js";
import type { Action } from "../formats/action.js";
import { parseManifest } from "../formats/manifest.js";
import { COMMENT, decodeSource } from "../formats/source-manifest.js";
import { LIMITS } from "../limits.js";
import { parseEarlierRule } from "../mogrify/earlier-rule.js";
import { Mogrifier } from "../mogrify/mogrifier.js";
import { MogrifyReader } from "../mogrify/read.js";
import { parseRule, type Rule } from "../mogrify/rule.js";
import { upgradeRule, withoutComments } from "../mogrify/upgrade-rule.js";

/** Reads a file that has pkgmogrify's directives and no actions. */
export function readTransforms(file: string): Rule[] {
  const reader = new MogrifyReader({ parseRule: parseRuleOfAnyRelease });
  const source = decodeSource(readBounded(file, LIMITS.document), file, COMMENT);
  const { lines } = reader.readBytes(Buffer.from(withoutComments(source)), file);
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

function parseRuleOfAnyRelease(text: string, place: Place): Rule {
  try {
    return parseRule(upgradeRule(text), place);
  } catch (error) {
    const earlier = error instanceof InputError ? parseEarlierRule(text, place) : undefined;
    if (earlier) return earlier;
    throw error;
  }
}
