// The images that follow another: its zones, and folders that were attached to it.
import type { ErrorCode } from "../../base/error-codes.js";
import { GharialError } from "../../base/errors.js";
import type { Run } from "../../base/run.js";
import { didYouMean } from "../../base/suggest.js";

export interface ChildImage {
  /** `zone:NAME`, or `system:NAME` for an attached folder. */
  readonly name: string;
  /** A zone's may hold no image yet. */
  readonly root: string;
  /** Where its administrator would look for it. */
  readonly path: string;
  /** A new boot environment of the parent gets a copy of it. */
  readonly isCloned: boolean;
  /** Runs a command in it, if it is a zone that is running. */
  readonly run?: Run | undefined;
}

export interface UnreachableChild {
  readonly name: string;
  readonly reason: string;
}

/** The children can be worked on until this is disposed of. */
export interface ChildImages extends AsyncDisposable {
  readonly reachable: readonly ChildImage[];
  readonly unreachable: readonly UnreachableChild[];
}

export const NO_CHILDREN: ChildImages = {
  reachable: [],
  unreachable: [],
  [Symbol.asyncDispose]: () => Promise.resolve(),
};

/** The children that carry out a request too. The others change only as far as their parent dependencies demand. */
export interface Recursion {
  /** Names, with or without `zone:`. By default, all children. */
  readonly only?: readonly string[] | undefined;
  readonly except?: readonly string[] | undefined;
  /** Nobody asked for it, so a child that is out of reach is no error. */
  readonly isImplied?: boolean;
}

export function isZone({ name }: Pick<ChildImage, "name">): boolean {
  return name.startsWith("zone:");
}

export function isNamed(child: string, name: string): boolean {
  return name === child || name === child.slice(child.indexOf(":") + 1);
}

export function recursesInto(child: string, recursion: Recursion | undefined): boolean {
  const isAmong = (names: readonly string[] = []): boolean => names.some((name) => isNamed(child, name));
  return recursion !== undefined && (!recursion.only || isAmong(recursion.only)) && !isAmong(recursion.except);
}

export function requireChildren(names: readonly string[], children: ChildImages | undefined): void {
  const known = [...(children?.reachable ?? []), ...(children?.unreachable ?? [])].map(({ name }) => name);
  const unknown = names.find((name) => !known.some((child) => isNamed(child, name)));
  if (unknown === undefined) return;
  const plain = known.map((child) => child.slice(child.indexOf(":") + 1));
  throw new GharialError("no-image", `there is no child image ${unknown}`, {
    hint: didYouMean(unknown, plain) ?? "`pkg list-linked` shows the installed zones and the attached images.",
  });
}

/** Makes a failure name the child. It keeps its code, which decides the exit status. */
export async function inChild<T>({ name }: ChildImage, work: () => Promise<T> | T): Promise<T> {
  try {
    return await work();
  } catch (cause) {
    const isOurs = cause instanceof GharialError;
    if (isOurs ? cause.code === "interrupted" : !(cause instanceof Error && "errno" in cause)) throw cause;
    const hint = isOurs ? (cause.hint ?? HINTS[cause.code]) : undefined;
    throw new GharialError(isOurs ? cause.code : "child-failed", `the child image ${name} cannot follow`, {
      cause,
      hint,
    });
  }
}

const HINTS: Partial<Record<ErrorCode, string>> = {
  "no-solution": "With -r the child gets the same change, and -i NAME leaves it out of sync.",
};
