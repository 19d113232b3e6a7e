import { GharialError } from "../../base/errors.js";
import { isRecord } from "../json.js";

export type Attributes = Record<string, unknown>;

/** A mapping in a manifest. */
export interface ManifestPart {
  /** The key under which it stands. */
  readonly name: string;
  /** It is an item of a list. */
  readonly listed: boolean;
  /** Its keys, other than those that hold a mapping or a list of mappings. */
  readonly attributes: Readonly<Attributes>;
  /** An object that gives these writes its own children. */
  readonly children?: readonly ManifestPart[];
}

/** `DataObject`, or a subclass. All of an object's state is in its name and attributes, so that it can be saved. */
export interface DataClass<T extends DataObject = DataObject> {
  /** What paths and saved caches call the class. */
  readonly className: string;
  new (name: string, attributes: never): T;
}

export interface Search<T extends DataObject = DataObject> {
  readonly name?: string;
  /** Subclasses match too. */
  readonly type?: DataClass<T>;
  readonly maxCount?: number;
}

export interface DeepSearch<T extends DataObject = DataObject> extends Search<T> {
  /** 1 is the children alone. */
  readonly maxDepth?: number;
}

/** Where among the children to insert. The default is at the end. */
export type Position =
  | { readonly before?: DataObject; readonly after?: undefined }
  | { readonly after?: DataObject; readonly before?: undefined };

/** A node of the data cache. Its children are ordered, and their names need not be unique. */
export class DataObject<A extends object = object> {
  static readonly className: string = "DataObject";

  #parent: DataObject | undefined;
  #children: DataObject[] = [];

  constructor(
    readonly name: string,
    readonly attributes: A = {} as A,
  ) {}

  get parent(): DataObject | undefined {
    return this.#parent;
  }

  get hasChildren(): boolean {
    return this.#children.length > 0;
  }

  /** What `.name` yields at the end of a path. */
  attribute(name: string): unknown {
    const own = memberOf(this.attributes, name);
    return own === undefined && name === "name" ? this.name : own;
  }

  /** Its part of a manifest. An object without one is left out, and its children take its place. */
  toManifest(): ManifestPart | undefined {
    return undefined;
  }

  /** Inserts all of the objects or, if one has a parent already or holds this one, none. */
  insert(objects: DataObject | readonly DataObject[], { before, after }: Position = {}): this {
    const items = objects instanceof DataObject ? [objects] : objects;
    if (before && (after as unknown)) throw misuse("insert before an object or after one, not both");
    const anchor = before ?? after;
    if (anchor && anchor.#parent !== this) throw misuse(`"${anchor.name}" is not a child of "${this.name}"`);
    if (items.length > 1 && new Set(items).size < items.length) throw misuse("cannot insert an object twice");
    for (const item of items) {
      if (item.#parent) throw misuse(`"${item.name}" is already a child of "${item.#parent.name}"`);
      if (item.#holds(this)) throw misuse(`cannot insert "${item.name}" into itself`);
    }
    for (const item of items) item.#parent = this;
    const later = anchor ? this.#children.splice(this.#children.indexOf(anchor) + (after ? 1 : 0)) : [];
    // A push reserves room for 16 more, which most objects never need.
    if (!this.hasChildren) this.#children = items.concat(later);
    else for (const item of [...items, ...later]) this.#children.push(item);
    return this;
  }

  children<T extends DataObject = DataObject>(search: Search<T> = {}): T[] {
    return this.descendants({ ...search, maxDepth: 1 });
  }

  firstChild<T extends DataObject = DataObject>(search: Search<T> = {}): T | undefined {
    return this.children({ ...search, maxCount: 1 })[0];
  }

  /** Depth first, parents before their children. */
  descendants<T extends DataObject = DataObject>(search: DeepSearch<T> = {}): T[] {
    const { name, type, maxCount = Infinity, maxDepth = Infinity } = search;
    if (!(maxCount >= 1 && maxDepth >= 1)) throw misuse("a search's count and depth must be at least 1");
    const found: T[] = [];
    this.visit((object, depth) => {
      const matches = (name === undefined || object.name === name) && (!type || object instanceof type);
      if (matches && found.push(object as T) >= maxCount) return "stop";
      return depth < maxDepth ? "enter" : "pass";
    });
    return found;
  }

  /** Shows `visitor` the descendants, in the order of `descendants`. It does not recurse, so any depth will do. */
  visit(visitor: (object: DataObject, depth: number) => "enter" | "pass" | "stop"): void {
    const above: { siblings: DataObject[]; next: number; depth: number }[] = [];
    let level: (typeof above)[number] | undefined = { siblings: this.#children, next: 0, depth: 1 };
    while (level) {
      const object: DataObject | undefined = level.siblings[level.next++];
      const verdict = object && visitor(object, level.depth);
      if (verdict === "stop") return;
      if (!object) level = above.pop();
      else if (verdict === "enter" && object.hasChildren) {
        if (level.next < level.siblings.length) above.push(level);
        level = { siblings: object.#children, next: 0, depth: level.depth + 1 };
      }
    }
  }

  /** Takes out the children that match, all by default, and returns them. */
  deleteChildren<T extends DataObject = DataObject>(search: Search<T> = {}): T[] {
    const deleted = this.children(search);
    for (const child of deleted) child.#parent = undefined;
    this.#children = this.#children.filter((child) => child.#parent === this);
    return deleted;
  }

  /** Takes this object, with all beneath it, out of its parent. */
  delete(): void {
    if (this.#parent) this.#parent.#children.splice(this.#parent.#children.indexOf(this), 1);
    this.#parent = undefined;
  }

  /** A copy with no parent and no children. */
  copy(): this {
    const Class = this.constructor as DataClass<this>;
    return new Class(this.name, copyData(this.attributes) as never);
  }

  /** A copy of this object and all beneath it, with no parent. */
  deepCopy(): this {
    const top = this.copy();
    const copies = new Map<DataObject | undefined, DataObject>([[this, top]]);
    for (const object of this.descendants()) {
      const copy = object.copy();
      copies.get(object.#parent)?.insert(copy);
      if (object.hasChildren) copies.set(object, copy);
    }
    return top;
  }

  #holds(other: DataObject): boolean {
    if (!this.hasChildren) return other === this;
    let ancestor: DataObject | undefined = other;
    while (ancestor && ancestor !== this) ancestor = ancestor.#parent;
    return ancestor !== undefined;
  }
}

/** A property of plain data. Inherited ones, such as `constructor`, do not count. */
export function memberOf(value: unknown, name: string): unknown {
  return typeof value === "object" && value !== null && Object.hasOwn(value, name)
    ? (value as Attributes)[name]
    : undefined;
}

/** Plain data is copied; live things, such as an open file, are shared. */
function copyData(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(copyData);
  if (!isRecord(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([name, member]) => [name, copyData(member)]));
}

export function misuse(message: string): GharialError {
  return new GharialError("data-misuse", message);
}

export type Half = "persistent" | "volatile";

/** The name and type of one value in the data cache. */
export class Key<T = unknown> {
  /** Only carries the type. */
  declare readonly type?: T;

  private constructor(
    readonly name: string,
    readonly half: Half,
  ) {}

  /** For plain data with no secret in it. It is saved after each checkpoint, and comes back on a resume. */
  static persistent<T>(name: string): Key<T> {
    return new Key(name, "persistent");
  }

  /** For data that must not be saved, such as settings and secrets. It never leaves the process, and no rollback touches it. */
  static volatile<T>(name: string): Key<T> {
    return new Key(name, "volatile");
  }
}

/** Holds a key's value in the tree. In a path, the value's properties are its attributes. */
export class DataValue extends DataObject<{ value: unknown }> {
  static override readonly className: string = "DataValue";

  override attribute(name: string): unknown {
    return memberOf(this.attributes.value, name) ?? super.attribute(name);
  }
}
