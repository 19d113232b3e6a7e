// A rule that pkgmogrify refuses and `pkgrecv --mog-file` of release 0.1.0 took, such as one with a look-behind of no
// fixed width. It keeps that release's meaning, with JavaScript's regular expressions.
import type { Place } from "../../base/errors.js";
import { splitOnce } from "../collections.js";
import type { Operation } from "./operations.js";
import type { Rule } from "./rule.js";
import { wordsOf } from "./upgrade-rule.js";

const RULE = /^<transform\s+(.*?)\s*->\s*(.*)>$/;

/** Nothing, if that release refused it too. */
export function parseEarlierRule(text: string, place: Place): Rule | undefined {
  const [, selector = "", written = ""] = RULE.exec(text) ?? [];
  const words = wordsOf(selector);
  try {
    const change = parseChange(wordsOf(written));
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

function parseChange([verb, name = "", value, replacement = ""]: readonly string[]): Operation | undefined {
  if (verb === "drop") return () => "dropped";
  if (value === undefined || /%[({<]/.test(value + replacement)) return undefined;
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
