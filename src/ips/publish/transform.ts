// The rules of `pkgrecv --mog-file`. They are pkgmogrify's, but release 0.1.0 had JavaScript's regular expressions and a
// quoting of its own, and the rules that were written for it keep working.
import { InputError, type Place } from "../../base/errors.js";
import { matchGroups, splitOnce } from "../../base/parse.js";
import { readBounded } from "../../base/text.js";
import type { Action } from "../formats/action.js";
import { parseManifest } from "../formats/manifest.js";
import { COMMENT, decodeSource } from "../formats/source-manifest.js";
import { LIMITS } from "../limits.js";
import { Mogrifier } from "../mogrify/mogrifier.js";
import { MogrifyReader } from "../mogrify/read.js";
import { ARROW, type Operation, parseRule, type Rule, TRANSFORM } from "../mogrify/rule.js";
import { protectBackslashes } from "../python/shell-words.js";

const WORD = /(?:"[^"]*"|'[^']*'|[^\s"'])+/g;
const QUOTED = /"([^"]*)"|'([^']*)'/g;
/** The operations whose arguments are split into words. */
const WITH_WORDS = /^\s*(add|default|delete|edit|set)\s/;

const RULE = /^<transform\s+(.*?)\s*->\s*(.*)>$/;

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
    return parseRule(migrateRule(text), place);
  } catch (error) {
    const earlier = error instanceof InputError ? parseEarlierRule(text, place) : undefined;
    if (earlier) return earlier;
    throw error;
  }
}

/** Rewrites what only 0.1.0 understood in pkgmogrify's terms, and leaves pkgmogrify's own rules their meaning. */
function migrateRule(text: string): string {
  const [selector, operation] = splitOnce(text.slice(TRANSFORM.length, -1), ARROW);
  if (operation === undefined) return text;
  const criteria = withPythonGroups(selector).replace(WORD, migrateCriterion);
  return `${TRANSFORM}${criteria}${ARROW}${migrateOperation(operation)}>`;
}

/** A comment could stand between the lines of a rule, and a backslash at its end did not comment out the next rule. */
function withoutComments(source: string): string {
  const lines = source.split("\n");
  const goesOn = (line: string, next: string = ""): boolean =>
    line.trimEnd().endsWith("\\") && /^\s*[^\s#<]/.test(next);
  return lines.map((line, index) => (COMMENT.test(line) && !goesOn(line, lines[index + 1]) ? "" : line)).join("\n");
}

/** As 0.1.0 split them, without their quotes. */
function earlierWordsOf(text: string): string[] {
  return (text.match(WORD) ?? []).map((word) => word.replace(QUOTED, "$1$2"));
}

/** A pattern could be empty, and quotes could stand anywhere in the word. */
function migrateCriterion(word: string): string {
  if (/^[^="']+=$/.test(word)) return `${word}""`;
  if (!/["']/.test(word) || /^[^="']+=["']/.test(word)) return word;
  const [name, pattern] = splitOnce(word.replace(QUOTED, "$1$2"), "=");
  return pattern === undefined ? name : `${name}="${pattern.replace(/["\\]/g, "\\$&")}"`;
}

/** A backslash needed no quotes, and `'\\1'` was a group as `\1` is. */
function migrateOperation(operation: string): string {
  const name = WITH_WORDS.exec(operation)?.[1];
  if (name === undefined) return operation;
  const hasPattern = name === "edit" || name === "delete";
  const migrated = hasPattern ? withPythonGroups(operation).replace(/\\+(?=[1-9])/g, "\\") : operation;
  return protectBackslashes(migrated);
}

function withPythonGroups(text: string): string {
  return text.replace(/(?<!\\)\(\?<(?=\w+>)/g, "(?P<").replace(/\\k<(\w+)>/g, "(?P=$1)");
}

/**
 * Reads a rule that pkgmogrify refuses and 0.1.0 took, such as one with a look-behind of no fixed width. The rule keeps
 * that release's meaning, with JavaScript's regular expressions. Nothing, if that release refused it too.
 */
function parseEarlierRule(text: string, place: Place): Rule | undefined {
  const parts = matchGroups(text, RULE, 2);
  if (!parts) return undefined;
  const [selector, written] = parts;
  const words = earlierWordsOf(selector);
  try {
    const change = parseChange(earlierWordsOf(written));
    if (!change) return undefined;
    const patterns = words
      .filter((word) => word.includes("="))
      .map((word) => splitOnce(word, "="))
      .map(([name, source = ""]) => [name, new RegExp(`^(?:${source})`)] as const);
    const operation: Operation = (subject, groups) => {
      const matches = patterns.every(
        ([name, pattern]) => subject.attributes.has(name) && subject.values(name).every((value) => pattern.test(value)),
      );
      return matches && subject.type !== "pkg" ? change(subject, groups) : "quiet";
    };
    return { text, place, types: words.filter((word) => !word.includes("=")), criteria: [], operation };
  } catch (error) {
    if (error instanceof SyntaxError) return undefined;
    throw error;
  }
}

function parseChange([verb, name, value, replacement = ""]: readonly string[]): Operation | undefined {
  if (verb === "drop") return () => "dropped";
  if (name === undefined || value === undefined || /%[({<]/.test(value + replacement)) return undefined;
  if (verb === "add") return editing(name, (values) => [...values, value]);
  if (verb === "set") return editing(name, () => [value]);
  if (verb === "default") return editing(name, (values) => (values.length > 0 ? values : [value]));
  const pattern = new RegExp(value, "g");
  if (verb === "delete") return editing(name, (values) => values.filter((one) => one.search(pattern) < 0));
  const template = replacement.replaceAll("$", "$$$$").replace(/\\+(\d)/g, "$$$1");
  return verb === "edit" ? editing(name, (values) => values.map((one) => one.replace(pattern, template))) : undefined;
}

function editing(name: string, edit: (values: readonly string[]) => readonly string[]): Operation {
  return (subject) => {
    const values = edit(subject.values(name));
    if (values.length > 0) subject.attributes.set(name, values);
    else subject.attributes.delete(name);
    return "changed";
  };
}
