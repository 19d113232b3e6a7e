import { InputError } from "../../base/errors.js";
import { didYouMean } from "../../base/suggest.js";
import type { ClassRegistry } from "./classes.js";
import { type DataObject, memberOf } from "./object.js";
import { encodeName, type Path, PathError, type PathStep, type ValueFilter } from "./path.js";

/** The objects that the steps of a path lead to. Each step looks at an object once at most. */
export function selectObjects(from: DataObject, path: Path, classes: ClassRegistry): DataObject[] {
  let found = [from];
  for (const step of path.steps) {
    const matches = matcherOf(step, path, classes);
    const parents = found.filter((object) => object.hasChildren);
    // Where one parent lies inside another, each has its own part of the tree.
    const fences = new Set(step.maxDepth > 1 ? parents : []);
    found = [];
    for (const parent of parents) {
      const limit = found.length + step.maxCount;
      parent.visit((object, depth) => {
        if (matches(object) && found.push(object) >= limit) return "stop";
        return depth < step.maxDepth && !fences.has(object) ? "enter" : "pass";
      });
    }
  }
  return found;
}

/** The value at the end of a path, for one of the objects that its steps lead to. */
export function attributeOf(object: DataObject, path: Path): unknown {
  const [first = "value", ...members] = path.attribute;
  const value = members.reduce(memberOf, object.attribute(first));
  if (value !== undefined) return value;
  const known = Object.keys(object.attributes).filter((name) => !name.startsWith("_"));
  const listed = known.length > 0 ? `It has: ${known.map((name) => `.${name}`).join(" ")}` : undefined;
  const message = `${path.text}: ${pathOf(object)} has no attribute "${[first, ...members].join(".")}"`;
  throw new InputError("no-such-attribute", message, { hint: didYouMean(first, known) ?? listed });
}

/** A path that finds `object`, along with any others of the same names, from the top of its tree. */
export function pathOf(object: DataObject): string {
  const names: string[] = [];
  for (let step = object; step.parent; step = step.parent) names.push(encodeName(step.name));
  return `/${names.reverse().join("/")}`;
}

function matcherOf(step: PathStep, path: Path, classes: ClassRegistry): (object: DataObject) => boolean {
  const { name, type, filters } = step;
  const Class = type && classes.find(type.className);
  if (type && !Class) {
    const hint = didYouMean(type.className, classes.names);
    throw new PathError(path.text, type.position, `unknown class "${type.className}"`, hint);
  }
  return (object) =>
    (name === undefined || object.name === name) &&
    (!Class || object instanceof Class) &&
    filters.every((filter) => passes(object, filter));
}

/** Values are compared as text, and a list passes if one of its items does. */
function passes(object: DataObject, { attribute, value }: ValueFilter): boolean {
  const actual =
    attribute === undefined ? (object.attribute("value") ?? object.attribute("name")) : object.attribute(attribute);
  const equals = (item: unknown): boolean => isScalar(item) && String(item) === value;
  return Array.isArray(actual) ? actual.some(equals) : equals(actual);
}

export function isScalar(value: unknown): value is string | number | boolean {
  return typeof value === "string" || typeof value === "number" || typeof value === "boolean";
}
