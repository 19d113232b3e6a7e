import * as z from "zod/mini";
import { GharialError } from "../../base/errors.js";
import { parseJson } from "../../base/json.js";
import { whyNotJson } from "../json.js";
import type { ClassRegistry } from "./classes.js";
import { type DataClass, type DataObject, misuse } from "./object.js";

/** Objects as plain data, parents first. It is flat, so that a deep tree does not make deep JSON. */
export type SavedObjects = readonly SavedObject[];

interface SavedObject {
  readonly class: string;
  readonly name: string;
  readonly attributes: object;
  /** Its parent's index, unless it is at the top. */
  readonly parent?: number;
}

const ANY_OBJECT = z.custom<object>();

/** Shares nothing with the objects, so a later change to them does not show in it. */
export function saveObjects(tops: readonly DataObject[], classes: ClassRegistry): SavedObjects {
  const saved: SavedObject[] = [];
  const indexes = new Map<DataObject | undefined, number>();
  for (const object of tops.flatMap((top) => [top, ...top.descendants()])) {
    const { name, attributes, parent } = object;
    const Class = object.constructor as DataClass;
    if (classes.find(Class.className) !== Class) throw misuse(`cannot save "${name}": its class is not registered`);
    const flaw = whyNotJson(attributes);
    if (flaw !== undefined) throw misuse(`cannot save "${name}": ${flaw}`);
    if (object.hasChildren) indexes.set(object, saved.length);
    saved.push({ class: Class.className, name, attributes: cloneJson(attributes), parent: indexes.get(parent) });
  }
  return saved;
}

/** Returns the objects at the top. */
export function loadObjects(saved: SavedObjects, classes: ClassRegistry): DataObject[] {
  const objects: DataObject[] = [];
  for (const { class: className, name, attributes, parent } of saved) {
    const Class = classes.find(className);
    if (!Class)
      throw new GharialError("unknown-class", `cannot load "${name}": no class is registered as ${className}`);
    const object = new Class(name, cloneJson(attributes) as never);
    if (parent !== undefined) objects[parent]?.insert(object);
    objects.push(object);
  }
  return objects.filter((object) => !object.parent);
}

/** The objects at the top that have one of these names, with all beneath them. */
export function pickObjects(saved: SavedObjects, names: readonly string[]): SavedObjects {
  const picked: SavedObject[] = [];
  const moved = new Map<number | undefined, number>();
  for (const [index, object] of saved.entries()) {
    if (object.parent === undefined ? !names.includes(object.name) : !moved.has(object.parent)) continue;
    moved.set(index, picked.length);
    picked.push({ ...object, parent: moved.get(object.parent) });
  }
  return picked;
}

function cloneJson(value: object): object {
  return parseJson(JSON.stringify(value), ANY_OBJECT, "the attributes of an object");
}
