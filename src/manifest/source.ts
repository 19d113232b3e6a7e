import type { InputError, Place } from "../base/errors.js";

export type Path = readonly PropertyKey[];
export type Located<T> = readonly [path: Path, value: T];
export type Scalar = string | number | boolean | null;

/** A value as the user wrote it, with its place. It does not depend on the file's syntax. */
export interface SourceNode {
  value: Scalar | SourceNode[] | Map<string, SourceNode>;
  readonly place: Place;
  /** Of the key under which this value stands. */
  readonly keyPlace?: Place;
  /** The spelling of a scalar: `0755` and `1.10` mean more as text than as numbers. */
  readonly text?: string;
  /** A child was taken out because it was mistaken. */
  incomplete?: boolean;
}

/** A file that has been read, and the mistakes in it that left the rest readable. */
export interface Source {
  readonly root: SourceNode;
  readonly problems: InputError[];
}

export function located<T>(path: Path, items: readonly T[]): Located<T>[] {
  return items.map((item, index) => [[...path, index], item]);
}

export function toData({ value }: SourceNode): unknown {
  if (Array.isArray(value)) return value.map(toData);
  if (value instanceof Map) return Object.fromEntries([...value].map(([key, node]) => [key, toData(node)]));
  return value;
}

export function nodeAt(root: SourceNode, path: Path): SourceNode | undefined {
  return path.reduce<SourceNode | undefined>((node, key) => node && childOf(node, key), root);
}

/** The place of what is at `path`, or of the closest thing around it. */
export function placeAt(root: SourceNode, path: Path): Place {
  const node = nodeAt(root, path);
  if (!node) return placeAt(root, path.slice(0, -1));
  return node.text === undefined ? (node.keyPlace ?? node.place) : node.place;
}

/** Takes every node of `unwanted` out of the tree. */
export function prune(node: SourceNode, unwanted: ReadonlySet<SourceNode>): void {
  const children = Array.isArray(node.value) || node.value instanceof Map ? [...node.value.values()] : [];
  node.incomplete ||= children.some((child) => unwanted.has(child) && child.value !== null);
  if (Array.isArray(node.value)) {
    node.value = node.value.filter((child) => !unwanted.has(child));
  } else if (node.value instanceof Map) {
    node.value = new Map([...node.value].filter(([, child]) => !unwanted.has(child)));
  }
  for (const child of children) prune(child, unwanted);
}

/** `system.users[0].name` */
export function formatPath(path: Path): string {
  const parts = path.map((key) => (typeof key === "number" ? `[${key}]` : `.${String(key)}`));
  return parts.join("").replace(/^\./, "") || "the manifest";
}

function childOf({ value }: SourceNode, key: PropertyKey): SourceNode | undefined {
  if (Array.isArray(value)) return typeof key === "number" ? value[key] : undefined;
  return value instanceof Map ? value.get(String(key)) : undefined;
}

/** Decides what becomes of two lists that stand under the same key. */
type JoinLists = (key: string, base: SourceNode[], top: SourceNode[]) => SourceNode[];

/** The lists whose entries are the same thing if these keys agree. */
const IDENTITIES: Partial<Record<string, readonly string[]>> = {
  users: ["name"],
  files: ["path"],
  interfaces: ["name", "mac"],
};
/** The lists that a profile adds to. */
const CUMULATIVE = ["enable", "disable", "mask", "kernelArguments", "sshKeys", "groups", "unused"];

/** Lays `top` over `base`. Mappings are merged key by key, null takes a key out, and all else is replaced. */
export function overlay(base: SourceNode, top: SourceNode, joinLists?: JoinLists): SourceNode {
  if (!(base.value instanceof Map && top.value instanceof Map)) return top;
  const merged = new Map(base.value);
  for (const [key, node] of top.value) {
    const under = merged.get(key);
    if (node.value === null) merged.delete(key);
    else if (joinLists && Array.isArray(under?.value) && Array.isArray(node.value)) {
      merged.set(key, { ...node, value: joinLists(key, under.value, node.value) });
    } else merged.set(key, under ? overlay(under, node, joinLists) : node);
  }
  return { ...base, value: merged };
}

/** Like `overlay`, but users, files, interfaces and the like are added to those that are there. */
export function overlayProfile(base: SourceNode, profile: SourceNode): SourceNode {
  return overlay(base, profile, joinProfileLists);
}

function joinProfileLists(key: string, base: SourceNode[], top: SourceNode[]): SourceNode[] {
  if (CUMULATIVE.includes(key)) {
    const present = new Set(base.map(({ value }) => value));
    return [...base, ...top.filter(({ value }) => !present.has(value))];
  }
  const keys = IDENTITIES[key];
  if (!keys) return top;
  const identityOf = (entry: SourceNode): string => JSON.stringify(keys.map((name) => nodeAt(entry, [name])?.text));
  const newest = new Map(top.toReversed().map((entry) => [identityOf(entry), entry]));
  const updated = base.map((old) => {
    const newer = newest.get(identityOf(old));
    // A file is replaced whole, since its content may now have another origin.
    return newer && key !== "files" ? overlayProfile(old, newer) : (newer ?? old);
  });
  const present = new Set(base.map(identityOf));
  return [...updated, ...top.filter((entry) => !present.has(identityOf(entry)))];
}
