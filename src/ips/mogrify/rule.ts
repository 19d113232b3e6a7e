import { InputError, type Place } from "../../base/errors.js";
import { splitOnce } from "../collections.js";
import { parseAction } from "../formats/parse-action.js";
import { type Groups, PythonRegex } from "../python/regex.js";
import { type Operation, parseOperation } from "./operations.js";
import { listOf, type Subject } from "./subject.js";

export const TRANSFORM = "<transform";
const CRITERION = /[^\s=]+=(?:"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')+(?!\S)|\S+/g;
const NO_GROUPS: Groups = [];

/** `<transform TYPE... ATTRIBUTE=PATTERN... -> OPERATION>` */
export interface Rule {
  readonly text: string;
  readonly place: Place;
  /** With none, every type matches. */
  readonly types: readonly string[];
  readonly criteria: readonly { readonly name: string; readonly regex: PythonRegex }[];
  readonly operation: Operation;
}

export function parseRule(text: string, place: Place, keepsBackslashes: boolean = false): Rule {
  const [selector, operation] = splitOnce(text.slice(TRANSFORM.length, -1), "->");
  if (operation === undefined) throw new InputError("bad-transform", "expected <transform CRITERIA -> OPERATION>");
  const words = selector.match(CRITERION) ?? [];
  const criteria = words
    .filter((word) => word.includes("="))
    // A pattern is quoted as an action's value is.
    .flatMap((word) => [...parseAction(`unknown ${word}`).attributes])
    .flatMap(([name, sources]) => listOf(sources).map((source) => ({ name, regex: new PythonRegex(source) })));
  const types = words.filter((word) => !word.includes("="));
  return { text, place, types, criteria, operation: parseOperation(operation, keepsBackslashes) };
}

export function isForType({ types }: Rule, type: string): boolean {
  return types.length === 0 || types.includes(type);
}

/** The groups of all the rule's patterns, if every value of each attribute matches. */
export function matchCriteria({ criteria }: Rule, subject: Subject): Groups | undefined {
  let groups = NO_GROUPS;
  for (const { name, regex } of criteria) {
    const found = subject.attributes.get(name);
    if (found === undefined) return undefined;
    for (const value of listOf(found)) {
      const match = regex.match(value);
      if (!match) return undefined;
      if (match.length > 1) groups = groups.concat(match.slice(1));
    }
  }
  return groups;
}
