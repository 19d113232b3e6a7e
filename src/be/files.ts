// A file's name need not be UTF-8. So paths inside a tree are "raw" here: one character for each byte.
import { closeSync, lstatSync, openSync, readdirSync, readFileSync, readlinkSync, readSync, type Stats } from "node:fs";
import { unlessMissing } from "../base/errors.js";
import { KiB, MiB } from "../base/size.js";
import { getAttribute, listAttributes, readInodeFlags } from "../storage/attributes.js";

/** A file, folder, link or device that exists. */
export interface Node {
  readonly location: Buffer;
  readonly stats: Stats;
}

/** `path` is raw, and starts with a slash unless it is empty. */
export function locationOf(root: string, path: string): Buffer {
  return Buffer.concat([Buffer.from(root), Buffer.from(path, "latin1")]);
}

export function rawPath(path: string): string {
  return Buffer.from(path).toString("latin1");
}

export function readablePath(path: string): string {
  return Buffer.from(path, "latin1").toString();
}

export function topOf(root: string): Node {
  const location = locationOf(root, "/.");
  return { location, stats: lstatSync(location) };
}

/** Nothing, if `parent` is no folder: a link is never followed. */
export function childOf(parent: Node | undefined, name: string): Node | undefined {
  if (!parent?.stats.isDirectory()) return undefined;
  const location = Buffer.concat([parent.location, Buffer.from(`/${name}`, "latin1")]);
  const stats = lstatSync(location, { throwIfNoEntry: false });
  return stats && { location, stats };
}

/** Nothing, also if the way to it leads through a link. */
export function nodeAt(root: string, path: string): Node | undefined {
  let node: Node | undefined = topOf(root);
  for (const name of path.split("/")) if (name !== "") node = childOf(node, name);
  return node;
}

/** The folder above a raw path. The top is the empty string. */
export function parentOf(path: string): string {
  return path.slice(0, Math.max(0, path.lastIndexOf("/")));
}

/** A file's content with one character for each byte. Empty, if there is no plain file: a pipe could keep us waiting. */
export function readRawText(root: string, path: string): string {
  const node = nodeAt(root, path);
  return node?.stats.isFile() ? readFileSync(node.location, "latin1") : "";
}

export function isFolder(node: Node | undefined): boolean {
  return node?.stats.isDirectory() ?? false;
}

/** The raw names in any of these that are folders, in order. */
export function namesIn(...nodes: readonly (Node | undefined)[]): string[] {
  const names = nodes.flatMap((node) =>
    node && isFolder(node) ? (unlessMissing(() => readdirSync(node.location, "latin1")) ?? []) : [],
  );
  return [...new Set(names)].sort();
}

/** Equal in all but their times. What folders hold does not count. */
export function isSame(a: Node | undefined, b: Node | undefined): boolean {
  if (!a || !b) return a === b;
  return isUntouched(a, b) || (hasSameAttributes(a, b) && hasSameContent(a, b));
}

/** A snapshot keeps both numbers, and any change to the file moves the second. */
export function isUntouched({ stats: a }: Node, { stats: b }: Node): boolean {
  return a.ino === b.ino && a.ctimeMs === b.ctimeMs && a.size === b.size && a.mode === b.mode;
}

/** Whether two snapshots show one inode. A number can be given out again, and each dataset's top has the same. */
export function isSameInode(a: Node | undefined, b: Node | undefined): boolean {
  return a !== undefined && a.stats.ino === b?.stats.ino && a.stats.birthtimeMs === b.stats.birthtimeMs;
}

export function inodeFlags({ location, stats }: Node): number {
  return stats.isFile() || stats.isDirectory() ? readInodeFlags(location) : 0;
}

export function hasSameAttributes(a: Node, b: Node): boolean {
  const describe = (node: Node): string => {
    const extended = [...extendedAttributes(node)].map(([name, value]) => `${name}=${value.toString("hex")}`);
    return [node.stats.mode, node.stats.uid, node.stats.gid, inodeFlags(node), ...extended.sort()].join(" ");
  };
  return describe(a) === describe(b);
}

/** Without those that a file system keeps for itself, and without our tag. */
export function extendedAttributes({ location }: Node): Map<string, Buffer> {
  const names = listAttributes(location).filter((name) => !/^(btrfs\.|trusted\.(overlay\.|gharial$))/.test(name));
  return new Map(names.map((name) => [name, getAttribute(location, name) ?? Buffer.alloc(0)]));
}

const TYPE_BITS = 0o170000;
const LARGE = 16 * MiB;

export function hasSameContent(a: Node, b: Node): boolean {
  if ((a.stats.mode & TYPE_BITS) !== (b.stats.mode & TYPE_BITS)) return false;
  if (a.stats.isSymbolicLink()) return readlinkSync(a.location, "latin1") === readlinkSync(b.location, "latin1");
  if (!a.stats.isFile()) return a.stats.rdev === b.stats.rdev;
  if (a.stats.size !== b.stats.size) return false;
  // A `chown -R` over a database must not make us read it.
  const isUnwritten = a.stats.size > LARGE && isSameInode(a, b) && a.stats.mtimeMs === b.stats.mtimeMs;
  return isUntouched(a, b) || isUnwritten || hasSameBytes(a.location, b.location);
}

const chunks = [Buffer.allocUnsafe(64 * KiB), Buffer.allocUnsafe(64 * KiB)] as const;

function hasSameBytes(a: Buffer, b: Buffer): boolean {
  const first = openSync(a, "r");
  const second = openSync(b, "r");
  try {
    for (;;) {
      const left = chunks[0].subarray(0, readSync(first, chunks[0]));
      if (!left.equals(chunks[1].subarray(0, readSync(second, chunks[1])))) return false;
      if (left.length === 0) return true;
    }
  } finally {
    closeSync(first);
    closeSync(second);
  }
}
