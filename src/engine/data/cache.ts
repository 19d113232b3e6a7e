import { GharialError, InputError } from "../../base/errors.js";
import { whyNotJson } from "../json.js";
import { ClassRegistry, importManifest } from "./classes.js";
import { DataObject, DataValue, type Key, misuse } from "./object.js";
import { attributeOf, encodeName, isScalar, type Path, parsePath, pathOf, selectObjects } from "./path.js";
import { loadObjects, type SavedObjects, saveObjects } from "./saved.js";

export interface DataSnapshot {
  readonly format: number;
  readonly objects: SavedObjects;
}

export interface ImportOptions {
  /** Of the object for the whole manifest: `manifest` by default. */
  readonly name?: string;
  /** The volatile half by default, since a manifest may hold secrets. */
  readonly into?: DataObject;
}

const FORMAT = 1;

/** The data object cache: one ordered tree, through which checkpoints exchange all that they know. */
export class DataCache {
  readonly classes = new ClassRegistry();
  /** What `snapshot` saves and `load` replaces. */
  readonly persistent: DataObject = new Half("persistent");
  readonly volatile: DataObject = new Half("volatile");
  readonly #root = new DataObject("").insert([this.persistent, this.volatile]);

  get isEmpty(): boolean {
    return !this.persistent.hasChildren && !this.volatile.hasChildren;
  }

  has(key: Key): boolean {
    return this.#find(key) !== undefined;
  }

  get<T>(key: Key<T>): T {
    return this.objectOf(key).attributes.value as T;
  }

  set<T>(key: Key<T>, value: NoInfer<T>): void {
    const flaw = key.half === "persistent" ? whyNotJson({ [key.name]: value }) : undefined;
    if (flaw !== undefined) throw misuse(`a persistent value must be plain data, but ${flaw}`);
    const holder = this.#find(key);
    if (holder) holder.attributes.value = value;
    else this[key.half].insert(new DataValue(key.name, { value }));
  }

  /** The object that holds a key's value. What is inserted into it is saved and cached with that value. */
  objectOf(key: Key): DataValue {
    const holder = this.#find(key);
    if (!holder) throw new GharialError("no-such-data", `the data cache holds no "${key.name}"`);
    return holder;
  }

  /** The objects that a path finds or, if it ends in `.attribute`, their values. */
  query(text: string, from: DataObject = this.#root): unknown[] {
    const path = parsePath(text);
    const objects = selectObjects(from, path, this.classes);
    return path.attribute.length === 0 ? objects : objects.map((object) => attributeOf(object, path));
  }

  /**
   * What a path stands for in a script: a word for each value, and for each item of a list. It must match.
   * The keys in `without` count as not set.
   */
  words(text: string, { without = [] }: { without?: readonly Key[] } = {}): string[] {
    const path = parsePath(text);
    const hidden = new Set<DataObject>(
      without.flatMap((key) => this.#find(key) ?? []).flatMap((top) => [top, ...top.descendants()]),
    );
    const objects = selectObjects(this.#root, path, this.classes).filter((object) => !hidden.has(object));
    if (objects.length === 0)
      throw new InputError("no-match", `${text} matches nothing`, { hint: this.#hintFor(path) });
    const values = objects.flatMap((object) => attributeOf(object, path));
    return values.map((value) => (isScalar(value) ? String(value) : JSON.stringify(value)));
  }

  /** Adds a manifest, given as plain data. Each part goes to the first registered class that can handle it. */
  importManifest(manifest: object, { name = "manifest", into = this.volatile }: ImportOptions = {}): void {
    importManifest(name, manifest, into, this.classes);
  }

  /** The persistent half, as plain data. */
  snapshot(): DataSnapshot {
    return { format: FORMAT, objects: saveObjects(this.persistent.children(), this.classes) };
  }

  /** Replaces the persistent half. If that fails, nothing has changed. */
  load(snapshot: DataSnapshot): void {
    const objects = this.#objectsOf(snapshot);
    this.persistent.deleteChildren();
    this.persistent.insert(objects);
  }

  /** Like `load`, but replaces only the objects that have a namesake in the snapshot. */
  merge(snapshot: DataSnapshot): void {
    const objects = this.#objectsOf(snapshot);
    for (const { name } of objects) this.persistent.deleteChildren({ name });
    this.persistent.insert(objects);
  }

  clear(): void {
    this.persistent.deleteChildren();
    this.volatile.deleteChildren();
  }

  #find(key: Key): DataValue | undefined {
    return this[key.half].firstChild({ name: key.name, type: DataValue });
  }

  #objectsOf({ format, objects }: DataSnapshot): DataObject[] {
    if (format === FORMAT) return loadObjects(objects, this.classes);
    throw new GharialError(
      "newer-format",
      `the saved data cache has format ${format}, and this release reads ${FORMAT}`,
    );
  }

  /** The commonest slip is to write an attribute as if it were an object. */
  #hintFor({ steps }: Path): string | undefined {
    const name = steps.at(-1)?.name;
    if (name === undefined) return undefined;
    for (const object of this.#root.descendants()) {
      if (Object.hasOwn(object.attributes, name)) return `Did you mean ${pathOf(object)}.${encodeName(name)}?`;
    }
    return undefined;
  }
}

/** Always there: deleting one only empties it. */
class Half extends DataObject {
  override delete(): void {
    this.deleteChildren();
  }
}
