import { InputError } from "../../base/errors.js";
import { didYouMean } from "../../base/suggest.js";
import type { ClassRegistry } from "./classes.js";
import { type DataObject, memberOf } from "./object.js";

export interface Path {
  readonly text: string;
  readonly steps: readonly PathStep[];
  /** The names after the last step: an attribute, and then members of its value. */
  readonly attribute: readonly string[];
}

export interface PathStep {
  /** 1 after `/`. After `//`, what `?` says, or no limit. */
  maxDepth: number;
  maxCount: number;
  name?: string;
  type?: { readonly className: string; readonly position: number };
  readonly filters: ValueFilter[];
}

export interface ValueFilter {
  /** Left out for `name=value`, which tests the object's own value. */
  readonly attribute?: string;
  readonly value: string;
}

/** A path that cannot be read. */
export class PathError extends InputError {
  constructor(
    readonly path: string,
    /** Counts from 1. */
    readonly position: number,
    problem: string,
    hint?: string,
  ) {
    const shown = path.length > 200 ? `${path.slice(0, 200)}...` : path;
    super("bad-path", `${problem} at position ${position} of the path ${shown}`, { hint });
  }
}

const MAX_LENGTH = 4096;
const NAME = /[^\s/[\].,=@#?*"'{}]+/y;
const BRACKETED_VALUE = /[^\s[\],@#?"']+/y;
const QUOTED = /"[^"]*"|'[^']*'/y;

export function parsePath(text: string): Path {
  return new PathParser(text).parse();
}

/** How a name is written in a path. */
export function encodeName(name: string): string {
  return encodeURIComponent(name).replace(/[.*']/g, (char) => `%${char.charCodeAt(0).toString(16).toUpperCase()}`);
}

class PathParser {
  #at = 0;

  constructor(readonly text: string) {}

  parse(): Path {
    const { text } = this;
    if (text.length > MAX_LENGTH) this.#fail(`a path has at most ${MAX_LENGTH} characters: too many`, MAX_LENGTH);
    if (!text.startsWith("/")) this.#fail('expected "/" or "//"');
    const steps: PathStep[] = [];
    for (let slashes = this.#take(/\/\/?/y); slashes; slashes = this.#take(/\/\/?/y)) {
      const isTrailing = slashes === "/" && steps.length > 0 && this.#at === text.length;
      if (!isTrailing) steps.push(this.#step(slashes === "//"));
      if (text.endsWith("//", this.#at) && text[this.#at] === "/") this.#fail("too many slashes");
    }
    const attribute: string[] = [];
    while (this.#take(/\./y)) attribute.push(this.#attributeName());
    if (this.#at < text.length) this.#fail(`unexpected "${text.charAt(this.#at)}"`);
    return { text, steps, attribute };
  }

  #step(deep: boolean): PathStep {
    const step: PathStep = { maxDepth: deep ? Infinity : 1, maxCount: Infinity, name: this.#word(NAME), filters: [] };
    if (this.#take(/=/y)) step.filters.push({ value: this.#value(NAME) });
    const opening = this.#at;
    if (!this.#take(/\[\s*/y)) return step;
    const marks = new Set<string>();
    while (!this.#take(/]/y)) {
      if (this.#at === this.text.length) this.#fail('nothing closes the "["', opening);
      this.#constraint(step, deep, marks);
      this.#take(/\s*,?\s*/y);
    }
    return step;
  }

  #constraint(step: PathStep, deep: boolean, marks: Set<string>): void {
    const start = this.#at;
    const mark = this.#take(/[@#?]/y);
    if (mark === undefined) {
      const attribute = this.#attributeName('expected "@class", "#count", "?depth" or "attribute=value"');
      if (!this.#take(/\s*=\s*/y)) this.#fail('expected "="');
      step.filters.push({ attribute, value: this.#value(BRACKETED_VALUE) });
      return;
    }
    if (marks.has(mark)) this.#fail(`a second "${mark}"`, start);
    marks.add(mark);
    if (mark === "@") {
      step.type = { className: this.#take(/[\w.]+/y) ?? this.#fail("expected a class"), position: start + 2 };
      return;
    }
    const limit = Number(this.#take(/0*[1-9]\d*/y) ?? this.#fail("expected a number from 1 up"));
    if (mark === "#") step.maxCount = limit;
    else if (deep) step.maxDepth = limit;
  }

  #attributeName(problem: string = "expected an attribute"): string {
    const start = this.#at;
    const name = this.#word(NAME) ?? this.#fail(problem);
    if (name.startsWith("_")) this.#fail('an attribute that starts with "_" is private', start);
    return name;
  }

  #value(bare: RegExp): string {
    const quoted = this.#take(QUOTED);
    if (quoted !== undefined) return quoted.slice(1, -1);
    return this.#word(bare) ?? this.#fail(this.#peek(/["']/) ? "nothing closes the quote" : "expected a value");
  }

  #word(pattern: RegExp): string | undefined {
    const start = this.#at;
    const word = this.#take(pattern);
    try {
      return word && decodeURIComponent(word);
    } catch {
      return this.#fail('a bad "%" escape', start + (word?.indexOf("%") ?? 0));
    }
  }

  #peek(pattern: RegExp): boolean {
    return pattern.test(this.text.charAt(this.#at));
  }

  #take(pattern: RegExp): string | undefined {
    pattern.lastIndex = this.#at;
    const match = pattern.exec(this.text)?.[0];
    this.#at += match?.length ?? 0;
    return match;
  }

  #fail(problem: string, index: number = this.#at): never {
    throw new PathError(this.text, index + 1, problem);
  }
}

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
