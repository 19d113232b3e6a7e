import { isRecord } from "../json.js";
import type { ClassRegistry, ManifestElement } from "./classes.js";
import { type Attributes, DataObject, type ManifestPart } from "./object.js";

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
