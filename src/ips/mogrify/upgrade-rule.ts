// `pkgrecv --mog-file` of release 0.1.0 had JavaScript's regular expressions, and a quoting of its own.
import { splitOnce } from "../collections.js";
import { COMMENT } from "../formats/source-manifest.js";
import { protectBackslashes } from "../python/shell-words.js";
import { ARROW, TRANSFORM } from "./rule.js";

const WORD = /(?:"[^"]*"|'[^']*'|[^\s"'])+/g;
const QUOTED = /"([^"]*)"|'([^']*)'/g;
/** The operations whose arguments are split into words. */
const WITH_WORDS = /^\s*(add|default|delete|edit|set)\s/;

/** Rewrites what only 0.1.0 understood in pkgmogrify's terms, and leaves pkgmogrify's own rules their meaning. */
export function upgradeRule(text: string): string {
  const [selector, operation] = splitOnce(text.slice(TRANSFORM.length, -1), ARROW);
  if (operation === undefined) return text;
  const criteria = withPythonGroups(selector).replace(WORD, upgradeCriterion);
  return `${TRANSFORM}${criteria}${ARROW}${upgradeOperation(operation)}>`;
}

/** A comment could stand between the lines of a rule, and a backslash at its end did not comment out the next rule. */
export function withoutComments(source: string): string {
  const lines = source.split("\n");
  const goesOn = (line: string, next: string = ""): boolean =>
    line.trimEnd().endsWith("\\") && /^\s*[^\s#<]/.test(next);
  return lines.map((line, index) => (COMMENT.test(line) && !goesOn(line, lines[index + 1]) ? "" : line)).join("\n");
}

/** As 0.1.0 split them, without their quotes. */
export function wordsOf(text: string): string[] {
  return (text.match(WORD) ?? []).map((word) => word.replace(QUOTED, "$1$2"));
}

/** A pattern could be empty, and quotes could stand anywhere in the word. */
function upgradeCriterion(word: string): string {
  if (/^[^="']+=$/.test(word)) return `${word}""`;
  if (!/["']/.test(word) || /^[^="']+=["']/.test(word)) return word;
  const [name, pattern] = splitOnce(word.replace(QUOTED, "$1$2"), "=");
  return pattern === undefined ? name : `${name}="${pattern.replace(/["\\]/g, "\\$&")}"`;
}

/** A backslash needed no quotes, and `'\\1'` was a group as `\1` is. */
function upgradeOperation(operation: string): string {
  const name = WITH_WORDS.exec(operation)?.[1];
  if (name === undefined) return operation;
  const hasPattern = name === "edit" || name === "delete";
  const upgraded = hasPattern ? withPythonGroups(operation).replace(/\\+(?=[1-9])/g, "\\") : operation;
  return protectBackslashes(upgraded);
}

function withPythonGroups(text: string): string {
  return text.replace(/(?<!\\)\(\?<(?=\w+>)/g, "(?P<").replace(/\\k<(\w+)>/g, "(?P=$1)");
}
