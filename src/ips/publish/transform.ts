import { InputError } from "../../base/errors.js";
import { splitOnce } from "../collections.js";
import type { Action } from "../formats/action.js";
import { readLines } from "../formats/lines.js";
import { checkEach } from "../formats/manifest.js";

/** Gives the changed action, or nothing to drop it. */
export type Transform = (action: Action) => Action | undefined;

const RULE = /^<transform\s+(.*?)\s*->\s*(.*)>$/;
const WORD = /(?:"[^"]*"|'[^']*'|[^\s"'])+/g;

/** Reads pkgmogrify's `<transform TYPE NAME=REGEX -> OPERATION>` rules: drop, add, default, set, delete and edit. */
export function readTransforms(file: string): Transform[] {
  const lines = readLines(file);
  const transforms: Transform[] = [];
  let pending = "";
  checkEach(lines, (current) => {
    const line = pending + current.text.trim();
    pending = line.endsWith("\\") && current !== lines.at(-1) ? line.slice(0, -1) : "";
    if (pending === "") transforms.push(parseRule(line));
  });
  return transforms;
}

/** Signatures are dropped, since they no longer hold. */
export function applyTransforms(actions: readonly Action[], transforms: readonly Transform[]): Action[] {
  const apply = (action: Action | undefined, transform: Transform): Action | undefined => action && transform(action);
  return actions.flatMap((action) => (action.type === "signature" ? [] : (transforms.reduce(apply, action) ?? [])));
}

function parseRule(line: string): Transform {
  const [, selector = "", operation] = RULE.exec(line) ?? [];
  if (operation === undefined) throw new InputError("bad-transform", "expected <transform SELECTOR -> OPERATION>");
  const words = wordsOf(selector);
  const types = words.filter((word) => !word.includes("="));
  const tests = words.filter((word) => word.includes("=")).map((word) => splitOnce(word, "="));
  const patterns = tests.map(([name, source = ""]) => [name, compile(`^(?:${source})`)] as const);
  const change = parseOperation(wordsOf(operation));
  const matches = (action: Action): boolean =>
    (types.length === 0 || types.includes(action.type)) &&
    patterns.every(
      ([name, pattern]) => action.all(name).length > 0 && action.all(name).every((value) => pattern.test(value)),
    );
  return (action) => (matches(action) ? change(action) : action);
}

function parseOperation([verb, name = "", value, replacement = ""]: readonly string[]): Transform {
  if (verb === "drop") return () => undefined;
  const editing =
    (edit: (values: readonly string[]) => readonly string[]): Transform =>
    (action) =>
      action.with({ [name]: edit(action.all(name)) });
  if (value !== undefined && !/%[({<]/.test(value + replacement)) {
    if (verb === "add") return editing((values) => [...values, value]);
    if (verb === "set") return editing(() => [value]);
    if (verb === "default") return editing((values) => (values.length > 0 ? values : [value]));
    const pattern = compile(value);
    if (verb === "delete") return editing((values) => values.filter((one) => !pattern.test(one)));
    const written = replacement.replaceAll("$", "$$$$").replace(/\\+(\d)/g, "$$$1");
    if (verb === "edit")
      return editing((values) => values.map((one) => one.replace(new RegExp(pattern, "g"), written)));
  }
  throw new InputError(
    "bad-transform",
    "the operations here are drop, add, default, set, delete and edit, without %(...)",
  );
}

function wordsOf(text: string): string[] {
  return (text.match(WORD) ?? []).map((word) => word.replace(/"([^"]*)"|'([^']*)'/g, "$1$2"));
}

function compile(source: string): RegExp {
  try {
    return new RegExp(source);
  } catch {
    throw new InputError("bad-transform", `"${source}" is not a regular expression`);
  }
}
