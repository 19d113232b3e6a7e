import { InputError } from "../../base/errors.js";
import type { Action } from "./action.js";
import { type Fmri, parseFmri } from "./fmri.js";
import type { Version } from "./version.js";

const TYPES = [
  "require",
  "require-any",
  "optional",
  "exclude",
  "incorporate",
  "conditional",
  "group",
  "group-any",
  "origin",
  "parent",
] as const;

export type DependencyType = (typeof TYPES)[number];

export interface Dependency {
  readonly type: DependencyType;
  /** Only the `-any` types have several. */
  readonly targets: readonly [Fmri, ...Fmri[]];
  /** Of a conditional dependency. */
  readonly predicate?: Fmri | undefined;
}

export function parseDependency(action: Action): Dependency {
  const type = TYPES.find((known) => known === action.get("type"));
  if (!type || action.all("type").length > 1) throw invalid(`a dependency needs one type out of: ${TYPES.join(", ")}`);
  const [first, ...others] = action.all("fmri").map(parseFmri);
  if (!first || (others.length > 0 && !type.endsWith("-any"))) throw invalid(`a ${type} dependency names one package`);
  const predicate = action.get("predicate");
  if ((type === "conditional") !== (predicate !== undefined)) {
    throw invalid("a conditional dependency needs a predicate, and no other may have one");
  }
  return { type, targets: [first, ...others], predicate: predicate === undefined ? undefined : parseFmri(predicate) };
}

export function hasKnownType(action: Action): boolean {
  return TYPES.some((known) => known === action.attributes.get("type"));
}

export function isGroup({ type }: Dependency): boolean {
  return type === "group" || type === "group-any";
}

/** Whether it can bring a package into an image, as opposed to only limiting one. */
export function pullsIn(dependency: Dependency): boolean {
  return isGroup(dependency) || ["require", "require-any", "conditional"].includes(dependency.type);
}

function invalid(message: string): InputError {
  return new InputError("bad-action", message);
}

/** An incorporation asks for a version within its bound, and any other dependency for that version or a later one. */
export function fitsBound({ type }: Dependency, { version: bound }: Fmri, version: Version): boolean {
  return !bound || (type === "incorporate" ? version.isWithin(bound) : version.isAtLeast(bound));
}
