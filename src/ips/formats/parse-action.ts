import { InputError } from "../../base/errors.js";
import { formatSize } from "../../base/size.js";
import { LIMITS } from "../limits.js";
import { Action, type ActionType, type AttributeValue, KEY_ATTRIBUTES, NO_HASH } from "./action.js";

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

/** Reads one line of a manifest. */
export function parseAction(line: string): Action {
  if (line.length > LIMITS.actionLine) throw malformed(`the action is longer than ${formatSize(LIMITS.actionLine)}`);
  const start = TYPE.exec(line);
  const lead = start?.[0] ?? "";
  const type = actionType(start?.[1] ?? "");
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
  if (!match) throw malformed(`expected name=value at: ${line.slice(start, start + 40)}`);
  const name = match[1] ?? "";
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
