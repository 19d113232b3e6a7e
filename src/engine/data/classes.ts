import { isRecord } from "../json.js";
import { type Attributes, type DataClass, DataObject, DataValue, type ManifestPart, misuse } from "./object.js";

/** A part of a manifest that is being imported. */
export interface ManifestElement extends ManifestPart {
  readonly children: readonly ManifestElement[];
  readonly parent: ManifestElement | undefined;
}

/** A class whose objects come from a manifest. */
export interface ManifestClass extends DataClass {
  /** `fromManifest` deals with the element's children, so they are not imported by themselves. */
  readonly ownsChildren?: boolean;
  canHandle(element: ManifestElement): boolean;
  fromManifest(element: ManifestElement): DataObject;
}

const DEFAULT_PRIORITY = 50;

/** The classes that a data cache can load, import and name in a path. */
export class ClassRegistry {
  readonly #byName = new Map<string, DataClass>([DataObject, DataValue].map((Class) => [Class.className, Class]));
  readonly #importers: { Class: ManifestClass; priority: number }[] = [];

  /** On import, classes are asked in the order of their priority, 0 to 100, and then of their registration. */
  register(Class: DataClass | ManifestClass, priority: number = DEFAULT_PRIORITY): this {
    const { className } = Class;
    if (!(priority >= 0 && priority <= 100)) throw misuse(`a class's priority is 0 to 100, not ${priority}`);
    if (!/^[A-Za-z_][\w.]*$/.test(className)) throw misuse(`"${className}" is no name for a class`);
    const known = this.#byName.get(className);
    if (known === Class) return this;
    if (known) throw misuse(`a class is registered as "${className}" already: give each a static className of its own`);
    this.#byName.set(className, Class);
    if ("canHandle" in Class) this.#importers.push({ Class, priority });
    this.#importers.sort((a, b) => a.priority - b.priority);
    return this;
  }

  get names(): string[] {
    return [...this.#byName.keys()];
  }

  find(className: string): DataClass | undefined {
    return this.#byName.get(className);
  }

  importerOf(element: ManifestElement): ManifestClass | undefined {
    return this.#importers.find(({ Class }) => Class.canHandle(element))?.Class;
  }
}

/** Takes any part of a manifest as it is. Register it at priority 100, and an import loses nothing. */
export class ManifestSection extends DataObject<Attributes> {
  static override readonly className: string = "ManifestSection";

  static canHandle(_element: ManifestElement): boolean {
    return true;
  }

  static fromManifest({ name, attributes, listed }: ManifestElement): DataObject {
    return new this(name, listed ? { ...attributes, _listed: true } : { ...attributes });
  }

  override toManifest(): ManifestPart {
    const { _listed, ...attributes } = this.attributes;
    return { name: this.name, listed: _listed === true, attributes };
  }
}

/** Adds objects for a manifest to `parent`. A part that no class takes is dropped, and its children move up. */
export function importManifest(name: string, manifest: object, parent: DataObject, classes: ClassRegistry): void {
  const add = (element: ManifestElement, to: DataObject): void => {
    const Class = classes.importerOf(element);
    const object = Class?.fromManifest(element);
    if (object) to.insert(object);
    if (!Class?.ownsChildren) for (const child of element.children) add(child, object ?? to);
  };
  add(toElement(name, manifest, false, undefined), parent);
}

/** The plain data that `object` and its descendants stand for. */
export function exportManifest(object: DataObject): Attributes {
  const own = object.toManifest();
  return toFields(own?.attributes ?? {}, own?.children ?? partsBeneath(object));
}

function toElement(name: string, fields: object, listed: boolean, parent?: ManifestElement): ManifestElement {
  const entries: [string, unknown][] = Object.entries(fields);
  const attributes = Object.fromEntries(entries.filter(([, value]) => value !== undefined && !isNested(value)));
  const children: ManifestElement[] = [];
  const element = { name, listed, attributes, children, parent };
  for (const [key, value] of entries) {
    if (!isNested(value)) continue;
    for (const item of [value].flat()) children.push(toElement(key, item, Array.isArray(value), element));
  }
  return element;
}

function isNested(value: unknown): value is Attributes | Attributes[] {
  return isRecord(value) || (Array.isArray(value) && value.length > 0 && value.every(isRecord));
}

function partsBeneath(object: DataObject): ManifestPart[] {
  return object.children().flatMap((child) => {
    const part = child.toManifest();
    return part ? [{ ...part, children: part.children ?? partsBeneath(child) }] : partsBeneath(child);
  });
}

function toFields(attributes: Readonly<Attributes>, children: readonly ManifestPart[]): Attributes {
  const groups = new Map<string, { listed: boolean; items: Attributes[] }>();
  for (const part of children) {
    const group = groups.get(part.name) ?? { listed: part.listed, items: [] };
    group.items.push(toFields(part.attributes, part.children ?? []));
    groups.set(part.name, group);
  }
  const nested = [...groups].map(([name, { listed, items }]): [string, unknown] => [
    name,
    listed || items.length > 1 ? items : items[0],
  ]);
  return { ...attributes, ...Object.fromEntries(nested) };
}
