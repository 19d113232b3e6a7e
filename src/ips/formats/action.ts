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
    if (payload !== undefined && /[= "]/.test(payload)) {
      return new Action(this.type, this.attributes).with({ hash: payload }).toString();
    }
    return this.#format((values) => values);
  }

  /** The text that a signature covers. */
  toSignedString(): string {
    return this.#format(sortByCodePoint);
  }

  #format(order: (values: readonly string[]) => readonly string[]): string {
    // Joined at the end, since a string that grew piece by piece takes several times the memory.
    const words: string[] = this.payload === undefined ? [this.type] : [this.type, this.payload];
    for (const name of [...this.attributes.keys()].sort()) {
      for (const value of order(this.all(name))) words.push(`${name}=${quoteValue(value)}`);
    }
    return words.join(" ");
  }
}

/** A value as a manifest holds it. */
export function quoteValue(value: string): string {
  if (value !== "" && !/[ '"]/.test(value)) return value;
  if (!value.includes('"')) return `"${value}"`;
  return value.includes("'") ? `"${value.replaceAll('"', '\\"')}"` : `'${value}'`;
}
