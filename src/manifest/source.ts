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
