import { InputError } from "../../base/errors.js";
import { required } from "../../base/parse.js";
import { formatSize } from "../../base/size.js";
import { sortByCodePoint } from "../collections.js";
import { LIMITS } from "../limits.js";

/** The attribute that tells actions of one type apart. */
export const KEY_ATTRIBUTES = {
  set: "name",
  depend: "fmri",
  group: "groupname",
  user: "username",
  dir: "path",
  file: "path",
  hardlink: "path",
  link: "path",
  driver: "name",
  unknown: undefined,
  license: "license",
  legacy: "pkg",
  signature: "value",
} as const;

export type ActionType = keyof typeof KEY_ATTRIBUTES;
export type AttributeValue = string | readonly string[];
export type Attributes = Readonly<Record<string, AttributeValue | undefined>>;

const TYPE_ORDER: readonly string[] = Object.keys(KEY_ATTRIBUTES);

const WITH_PAYLOAD: readonly string[] = ["file", "license", "signature"];
const TYPE = /^[ \t]*([^ \t]*)[ \t]*/;
const PAYLOAD = /([^ \t="']+)[ \t]+/y;
const ATTRIBUTE = /([^ \t="']+)=(?:([^ \t"'][^ \t]*)[ \t]*|(?=["']))/y;
const QUOTED = /(?:"([^"\\]*(?:\\.[^"\\]*)*)"|'([^'\\]*(?:\\.[^'\\]*)*)')(?:[ \t]+|$|(?=["']))/sy;
/** Nearly every action of a large manifest has these, and can share one copy of each. */
const COMMON_NAMES = new Map(
  "path owner group mode timestamp target chash pkg.size pkg.csize pkg.content-hash"
    .split(" ")
    .map((name) => [name, name]),
);

/** The order in which the reference installs and lists the types. */
export function compareTypes(a: Action, b: Action): number {
  return TYPE_ORDER.indexOf(a.type) - TYPE_ORDER.indexOf(b.type);
}

/** The payload of a file action that names none. */
export const NO_HASH = "NOHASH";

const NONE: readonly string[] = [];
const NOT_A_WORD = /[ \t\n\r="']|^$/;
/** At the end of a line, a backslash would continue it, and white space of any kind would be trimmed. */
const NEEDS_QUOTES = /[ \t"']|[\\\s]$|^$/;

/** One line of a manifest. */
export class Action {
  constructor(
    readonly type: ActionType,
    /** A repeated key has a list, in the order written. */
    readonly attributes: ReadonlyMap<string, AttributeValue>,
    /** In a published package, the SHA-1 of the content. Before that, where to find the content. */
    readonly payload?: string | undefined,
  ) {}

  static of(type: ActionType, attributes: Attributes, payload?: string): Action {
    return new Action(type, new Map(), payload).with(attributes);
  }

  /** The first value. */
  get(name: string): string | undefined {
    const value = this.attributes.get(name);
    return typeof value === "string" ? value : value?.[0];
  }

  all(name: string): readonly string[] {
    const value = this.attributes.get(name) ?? NONE;
    return typeof value === "string" ? [value] : value;
  }

  isTrue(name: string): boolean {
    return this.get(name)?.toLowerCase() === "true";
  }

  /** Empty for an `unknown` action, which has none. */
  get key(): string {
    const name = KEY_ATTRIBUTES[this.type];
    return (name && this.get(name)) ?? "";
  }

  /** Whether it delivers something to the file system. */
  get hasPath(): boolean {
    return KEY_ATTRIBUTES[this.type] === "path";
  }

  /** A copy with other attributes. One that is `undefined` or an empty list is removed. */
  with(changes: Attributes, payload: string | undefined = this.payload): Action {
    const attributes = new Map(this.attributes);
    for (const [name, value] of Object.entries(changes)) {
      if (value === undefined || (typeof value !== "string" && value.length === 0)) attributes.delete(name);
      else attributes.set(name, value);
    }
    return new Action(this.type, attributes, payload);
  }

  /** The canonical text. */
  toString(): string {
    const { payload } = this;
    if (payload !== undefined && needsName(payload)) {
      return new Action(this.type, this.attributes).with({ hash: payload }).toString();
    }
    return this.#format((values) => values, quoteValue);
  }

  /** The text that a signature covers. Every client must arrive at the same, so it is quoted as the reference quotes. */
  toSignedString(): string {
    return this.#format(sortByCodePoint, quoteAsReference);
  }

  #format(order: (values: readonly string[]) => readonly string[], quote: (value: string) => string): string {
    // Joined at the end, since a string that grew piece by piece takes several times the memory.
    const words: string[] = this.payload === undefined ? [this.type] : [this.type, this.payload];
    for (const name of [...this.attributes.keys()].sort()) {
      for (const value of order(this.all(name))) words.push(`${name}=${quote(value)}`);
    }
    return words.join(" ");
  }
}

/** The first value of an attribute that the action's type demands. */
export function requireAttribute(action: Action, name: string): string {
  const value = action.get(name);
  if (value === undefined) throw malformed(`the ${action.type} action for ${action.key} has no ${name}`);
  return value;
}

/** Whether the first value of an attribute is one of `values`. */
export function hasValue(action: Action, name: string, values: readonly string[]): boolean {
  const value = action.get(name);
  return value !== undefined && values.includes(value);
}

export function isLink({ type }: Action): boolean {
  return type === "link" || type === "hardlink";
}

export function modeOf(action: Action): number {
  return Number.parseInt(requireAttribute(action, "mode"), 8);
}

export function formatMode(mode: number): string {
  return `0${(mode & 0o7777).toString(8).padStart(3, "0")}`;
}

/** What an action of a source manifest calls the file that holds its content. */
export function contentName({ payload = NO_HASH, key }: Action): string {
  return payload === NO_HASH ? key : payload;
}

/** Whether a payload must be written as `hash=`, since it would not be read as the action's second word. */
export function needsName(payload: string): boolean {
  return NOT_A_WORD.test(payload);
}

/** A value as a manifest holds it. Beyond the reference's quoting, it protects what a reader would change. */
export function quoteValue(value: string): string {
  if (!NEEDS_QUOTES.test(value)) return value;
  if (value.includes('"') && !value.includes("'")) return `'${value.replace(/\\(?=\\|$)/g, "\\\\")}'`;
  return `"${value.replace(/"|\\(?=["\\]|$)/g, "\\$&")}"`;
}

/** It leaves tabs and backslashes unprotected, so not every value can be read back. */
function quoteAsReference(value: string): string {
  if (value !== "" && !/[ '"]/.test(value)) return value;
  if (!value.includes('"')) return `"${value}"`;
  return value.includes("'") ? `"${value.replaceAll('"', '\\"')}"` : `'${value}'`;
}

/** Refuses what no quoting can protect: a line end anywhere, and a name that is not one word. */
export function requireWritable(action: Pick<Action, "attributes" | "payload">): void {
  const refuseLineEnd = (name: string, value: string): void => {
    if (!/[\n\r]/.test(value)) return;
    throw new InputError("bad-action", `a manifest cannot hold the line end in ${name}=${excerpt(value)}`);
  };
  action.attributes.forEach((value, name) => {
    if (NOT_A_WORD.test(name))
      throw new InputError("bad-action", `${excerpt(name)} cannot be the name of an attribute`);
    for (const one of typeof value === "string" ? [value] : value) refuseLineEnd(name, one);
  });
  if (action.payload !== undefined) refuseLineEnd("hash", action.payload);
}

function excerpt(text: string): string {
  return JSON.stringify(text.slice(0, 200));
}

/** Reads one line of a manifest. */
export function parseAction(line: string): Action {
  if (line.length > LIMITS.actionLine) throw malformed(`the action is longer than ${formatSize(LIMITS.actionLine)}`);
  const start = required(TYPE.exec(line), "the start of an action");
  const lead = start[0];
  const type = actionType(required(start[1], "the type of an action"));
  if (lead.length === line.length) throw malformed(`the ${type} action has no attributes`);

  const payload = matchAt(PAYLOAD, line, lead.length);
  const attributes = new Map<string, AttributeValue>();
  for (let at = lead.length + (payload?.[0].length ?? 0); at < line.length; ) at = readAttribute(line, at, attributes);
  return makeAction(type, attributes, payload?.[1]);
}

export function actionType(word: string): ActionType {
  if (Object.hasOwn(KEY_ATTRIBUTES, word)) return word as ActionType;
  throw new InputError("unknown-action", `"${word.slice(0, 60)}" is not a type of action`, { hint: hintFor(word) });
}

function hintFor(type: string): string | undefined {
  if (/^(<|\$\()/.test(type)) return "Run the manifest through pkgmogrify first.";
  return type.includes("\u00a0")
    ? "The line has no-break spaces, as text from a web page does. Use plain ones."
    : undefined;
}

/** Fills in what an action may leave out, and refuses one that no reader could use. */
export function makeAction(type: ActionType, attributes: Map<string, AttributeValue>, positional?: string): Action {
  const payload = takePayload(type, attributes, positional);
  if (type === "set") expandShortSet(attributes);
  if (type === "driver") nameClonePermissions(attributes);
  if (type === "signature") completeSignature(attributes);

  const keyName = KEY_ATTRIBUTES[type];
  if (keyName === undefined) return new Action(type, attributes);
  const key = attributes.get(keyName);
  if (key === undefined) throw malformed(`the ${type} action has no ${keyName}`);
  if (typeof key !== "string" && type !== "depend") throw malformed(`the ${type} action has more than one ${keyName}`);
  if (keyName === "path" && typeof key === "string" && /^(\/|$)/.test(key)) {
    const path = key.replace(/^\/+/, "");
    if (path === "") throw malformed(`the ${type} action has an empty path`);
    attributes.set("path", path);
  }
  return new Action(type, attributes, payload);
}

export function addAttribute(attributes: Map<string, AttributeValue>, name: string, value: string): void {
  const earlier = attributes.get(name);
  if (earlier === undefined) attributes.set(name, value);
  else if (typeof earlier === "string") attributes.set(name, [earlier, value]);
  else (earlier as string[]).push(value);
}

/** Returns where the next attribute starts. */
function readAttribute(line: string, start: number, attributes: Map<string, AttributeValue>): number {
  const match = matchAt(ATTRIBUTE, line, start);
  const name = match?.[1];
  if (!match || name === undefined) throw malformed(`expected name=value at: ${line.slice(start, start + 40)}`);
  let at = start + match[0].length;
  let value = match[2] ?? "";
  // Quoted strings that follow one another are one value.
  while (match[2] === undefined && (line[at] === '"' || line[at] === "'")) {
    const piece = matchAt(QUOTED, line, at);
    if (!piece) throw malformed(`the quotes in the value of ${name} do not close where the value ends`);
    value += piece[1]?.replace(/\\(["\\])/g, "$1") ?? piece[2]?.replace(/\\(['\\])/g, "$1") ?? "";
    at += piece[0].length;
  }
  addAttribute(attributes, COMMON_NAMES.get(name) ?? name, value);
  return at;
}

function takePayload(
  type: ActionType,
  attributes: Map<string, AttributeValue>,
  positional: string | undefined,
): string | undefined {
  if (!WITH_PAYLOAD.includes(type)) {
    if (positional !== undefined) throw malformed(`a ${type} action takes no payload, but has "${positional}"`);
    return undefined;
  }
  const named = attributes.get("hash") ?? positional;
  attributes.delete("hash");
  if (typeof named === "object" || named !== (positional ?? named)) throw malformed("the action names two payloads");
  return named ?? (type === "signature" ? undefined : NO_HASH);
}

/** `set a=b` means `set name=a value=b`. */
function expandShortSet(attributes: Map<string, AttributeValue>): void {
  const only = attributes.size === 1 ? attributes.entries().next().value : undefined;
  if (only) {
    attributes.clear();
    attributes.set("name", only[0]).set("value", only[1]);
  }
  if (!attributes.has("value")) throw malformed("the set action has no value");
}

function nameClonePermissions(attributes: Map<string, AttributeValue>): void {
  const name = attributes.get("name");
  const permissions = attributes.get("clone_perms");
  if (permissions === undefined || typeof name !== "string") return;
  const complete = (entry: string): string => (entry.trim().split(/\s+/).length === 3 ? `${name} ${entry}` : entry);
  attributes.set("clone_perms", typeof permissions === "string" ? complete(permissions) : permissions.map(complete));
}

function completeSignature(attributes: Map<string, AttributeValue>): void {
  if (!attributes.has("algorithm")) throw malformed("the signature action has no algorithm");
  if (!attributes.has("value")) attributes.set("value", "");
  if (!attributes.has("version")) attributes.set("version", "0");
}

function matchAt(pattern: RegExp, line: string, at: number): RegExpExecArray | null {
  pattern.lastIndex = at;
  return pattern.exec(line);
}

function malformed(message: string): InputError {
  return new InputError("bad-action", message);
}
