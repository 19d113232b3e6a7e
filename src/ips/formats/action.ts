import { InputError } from "../../base/errors.js";
import { sortByCodePoint } from "../collections.js";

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

  get key(): string {
    return this.get(KEY_ATTRIBUTES[this.type] ?? "") ?? "";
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
  refuseLineEnd("hash", action.payload ?? "");
}

function excerpt(text: string): string {
  return JSON.stringify(text.slice(0, 200));
}
