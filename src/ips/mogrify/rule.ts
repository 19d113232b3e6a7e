import { InputError, type Place } from "../../base/errors.js";
import { parseAction } from "../formats/action.js";
import { type Groups, PythonRegex } from "../python/regex.js";
import { type Operation, parseOperation } from "./operations.js";
import { listOf, type Subject } from "./subject.js";

export const TRANSFORM = "<transform";
export const ARROW = "->";
const CRITERION = /[^\s=]+=(?:"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')+(?!\S)|\S+/g;
const NO_GROUPS: Groups = [];

/** `<transform TYPE... ATTRIBUTE=PATTERN... -> OPERATION>` */
export interface Rule {
  readonly text: string;
  readonly place: Place;
  /** With none, every type matches. */
  readonly types: readonly string[];
  readonly criteria: readonly Criterion[];
  readonly operation: Operation;
}

interface Criterion {
  readonly name: string;
  readonly regex: PythonRegex;
}

export function parseRule(text: string, place: Place): Rule {
  const arrow = text.indexOf(ARROW);
  if (arrow < 0) throw new InputError("bad-transform", "expected <transform CRITERIA -> OPERATION>");
  const types: string[] = [];
  const criteria: Criterion[] = [];
  for (const word of text.slice(TRANSFORM.length, arrow).match(CRITERION) ?? []) {
    if (word.includes("=")) criteria.push(parseCriterion(word));
    else types.push(word);
  }
  return { text, place, types, criteria, operation: parseOperation(text.slice(arrow + ARROW.length, -1)) };
}

/** A pattern is quoted as an action's value is. */
function parseCriterion(word: string): Criterion {
  const name = word.slice(0, word.indexOf("="));
  const isBare = /^[^="']+=[^"']/.test(word);
  const source = isBare ? word.slice(name.length + 1) : parseAction(`unknown ${word}`).get(name);
  return { name, regex: new PythonRegex(source ?? "") };
}

export function isForType({ types }: Rule, type: string): boolean {
  return types.length === 0 || types.includes(type);
}

/** A quick look at the first criterion, which rules out most rules for most actions. */
export function mayMatch({ criteria }: Rule, subject: Subject): boolean {
  const first = criteria[0];
  if (!first) return true;
  const value = subject.attributes.get(first.name);
  return typeof value === "string" ? value.includes(first.regex.required) : value !== undefined;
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
