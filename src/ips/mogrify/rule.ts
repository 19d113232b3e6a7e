import { GharialError, InputError, type Place } from "../../base/errors.js";
import { type AtLeast, hasAtLeast, requireGroups } from "../../base/parse.js";
import { didYouMean } from "../../base/suggest.js";
import { ensure, own } from "../collections.js";
import { type Action, parseAction } from "../formats/action.js";
import { parseSourceAction } from "../formats/source-manifest.js";
import { type Groups, PythonRegex } from "../python/regex.js";
import { splitShellWords } from "../python/shell-words.js";
import { fillTemplate, hasTokens, listOf, type Subject } from "./subject.js";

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

/** What an operation did. `changed` and `dropped` are what `pkgmogrify -v` reports. */
export type Outcome = "quiet" | "changed" | "dropped" | { readonly printed: string } | { readonly emitted: Emitted };

/** A string is a comment or a blank line. */
export type Emitted = Action | string;

export type Operation = (subject: Subject, groups: Groups) => Outcome;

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

/** An `exit` or `abort` rule matched. Nothing is to be written. */
export class MogrifyExit extends GharialError {
  constructor(
    readonly status: number,
    readonly notice?: string,
  ) {
    super("transform-exit", notice ?? `a transform stopped the work, with status ${status}`);
  }
}

/** Each reads the text behind its name. */
const OPERATIONS: Readonly<Record<string, (rest: string) => Operation>> = {
  abort: parseAbort,
  add: parseAdd,
  default: parseDefault,
  delete: parseDelete,
  drop: parseDrop,
  edit: parseEdit,
  emit: parseEmit,
  exit: parseExit,
  print: parsePrint,
  set: parseSet,
};

/** Reads what follows the arrow of a transform. */
function parseOperation(text: string): Operation {
  const [name, rest] = firstWord(text);
  const parse = own(OPERATIONS, name);
  if (parse) return parse(rest);
  const names = Object.keys(OPERATIONS);
  throw new InputError("bad-transform", name ? `"${name}" is not an operation` : "no operation follows the arrow", {
    hint: didYouMean(name, names) ?? `The operations are ${names.join(", ")}.`,
  });
}

function parseAbort(rest: string): Operation {
  argumentsIn(rest, "abort", 0);
  return () => {
    throw new MogrifyExit(0);
  };
}

function parseAdd(rest: string): Operation {
  const [attribute, template] = argumentsIn(rest, "add ATTRIBUTE VALUE", 2);
  return (subject, groups) => {
    const name = fillTemplate(attribute, subject, groups);
    const value = fillTemplate(template, subject, groups);
    const earlier = subject.attributes.get(name);
    subject.attributes.set(name, earlier === undefined ? value : [...subject.values(name), value]);
    // The reference does not report a value that joins a list.
    return typeof earlier === "object" ? "quiet" : "changed";
  };
}

function parseDefault(rest: string): Operation {
  const [attribute, template] = argumentsIn(rest, "default ATTRIBUTE VALUE", 2);
  return (subject, groups) => {
    const name = fillTemplate(attribute, subject, groups);
    if (subject.attributes.has(name)) return "quiet";
    subject.attributes.set(name, fillTemplate(template, subject, groups));
    return "changed";
  };
}

function parseDelete(rest: string): Operation {
  const [name, source] = argumentsIn(rest, "delete ATTRIBUTE PATTERN", 2);
  const regex = new PythonRegex(source);
  return (subject) => rewrite(subject, name, (values) => values.filter((value) => !regex.isFoundIn(value)));
}

function parseDrop(rest: string): Operation {
  argumentsIn(rest, "drop", 0);
  return () => "dropped";
}

function parseEdit(rest: string): Operation {
  const [attribute, pattern, template = ""] = argumentsIn(rest, "edit ATTRIBUTE PATTERN [REPLACEMENT]", 2);
  const regexes = new Map<string, PythonRegex>();
  const compiled = (source: string): PythonRegex => ensure(regexes, source, () => new PythonRegex(source));
  if (!hasTokens(pattern)) compiled(pattern);
  return (subject, groups) => {
    const name = fillTemplate(attribute, subject, groups);
    const replacement = fillTemplate(template, subject, groups);
    return rewrite(subject, name, (values) => {
      const regex = compiled(fillTemplate(pattern, subject, groups));
      return values.map((value) => regex.replaceAll(value, replacement));
    });
  };
}

function parseEmit(template: string): Operation {
  return (subject, groups) => {
    const line = fillTemplate(template, subject, groups, true);
    return { emitted: /^\s*(#|$)/.test(line) ? line : parseSourceAction(line) };
  };
}

function parseExit(rest: string): Operation {
  const [status, template] = firstWord(rest);
  if (!/^([+-]?\d+)?$/.test(status)) throw new InputError("bad-transform", `exit takes a number, not "${status}"`);
  return (subject, groups) => {
    throw new MogrifyExit(Number(status), template === "" ? undefined : fillTemplate(template, subject, groups, true));
  };
}

function parsePrint(template: string): Operation {
  return (subject, groups) => ({ printed: fillTemplate(template, subject, groups, true) });
}

function parseSet(rest: string): Operation {
  const [attribute, template] = argumentsIn(rest, "set ATTRIBUTE VALUE", 2);
  return (subject, groups) => {
    const name = fillTemplate(attribute, subject, groups);
    const value = fillTemplate(template, subject, groups);
    if (name === "action.hash") {
      if (subject.canHavePayload) subject.payload = value;
      return "quiet";
    }
    if (subject.attributes.get(name) === value) return "quiet";
    subject.attributes.set(name, value);
    return "changed";
  };
}

/** Leaves a list, even of one value. The reference reports that alone as a change. */
function rewrite(subject: Subject, name: string, edit: (values: readonly string[]) => string[]): Outcome {
  const earlier = subject.attributes.get(name);
  if (earlier === undefined) return "quiet";
  const values = edit(subject.values(name));
  if (values.length > 0) subject.attributes.set(name, values);
  else subject.attributes.delete(name);
  if (typeof earlier === "string" || earlier.length !== values.length) return "changed";
  return values.every((value, index) => value === earlier[index]) ? "quiet" : "changed";
}

/** `synopsis` names the arguments, of which the first `least` are needed. */
function argumentsIn<Least extends number>(text: string, synopsis: string, least: Least): AtLeast<string, Least> {
  const words = splitShellWords(text);
  const most = synopsis.split(" ").length - 1;
  if (words.length <= most && hasAtLeast(words, least)) return words;
  throw new InputError("bad-transform", `expected: ${synopsis}`, {
    hint: words.length > most && most > 0 ? "Put quotes around an argument that has spaces." : undefined,
  });
}

function firstWord(text: string): [word: string, rest: string] {
  const [word, rest] = requireGroups(text.trim(), /^(\S*)\s*(.*)$/s, 2, "an operation");
  return [word, rest];
}
