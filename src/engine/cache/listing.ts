import { lstatSync, readdirSync } from "node:fs";
import { setImmediate as nextTurn } from "node:timers/promises";

/**
 * Every file of a tree by its path, parents first. Paths start with `.`, and are Latin-1: one character
 * for each byte, since a file's name need not be UTF-8.
 */
export type Listing = ReadonlyMap<string, ListedFile>;

export interface ListedFile {
  readonly isFolder: boolean;
  readonly inode: bigint;
  /** The kernel moves it at any change to the content or the metadata, and no tool can set it. */
  readonly changedAt: bigint;
}

export interface Changes {
  /** Children first. */
  readonly removed: readonly string[];
  /** Parents first. */
  readonly written: readonly string[];
}

const FILES_PER_TURN = 500;

export async function listTree(root: string, signal: AbortSignal): Promise<Listing> {
  const listing = new Map<string, ListedFile>();
  const pending = ["."];
  for (let path = pending.pop(); path !== undefined; path = pending.pop()) {
    const location = locate(root, path);
    const stats = lstatSync(location, { bigint: true });
    if (stats.isSocket()) continue;
    listing.set(path, { isFolder: stats.isDirectory(), inode: stats.ino, changedAt: stats.ctimeNs });
    if (stats.isDirectory()) {
      for (const name of readdirSync(location, "latin1").sort().reverse()) pending.push(`${path}/${name}`);
    }
    if (listing.size % FILES_PER_TURN === 0) await nextTurn(undefined, { signal });
  }
  return listing;
}

/** What turns one snapshot into the next. Between snapshots that are mere copies, every file counts as written. */
export function changesBetween(before: Listing, after: Listing): Changes {
  const changed = new Set<bigint>();
  for (const [path, { inode, changedAt }] of after) {
    const old = before.get(path);
    if (old?.inode !== inode || old.changedAt !== changedAt) changed.add(inode);
  }
  // All names of a file go together, so that they stay one file; and so does its folder, whose time unpacking moves.
  const wanted = new Set<string>();
  for (const [path, { inode }] of after) {
    if (changed.has(inode)) wanted.add(path).add(path.slice(0, Math.max(1, path.lastIndexOf("/"))));
  }
  const isGone = (path: string): boolean => after.get(path)?.isFolder !== before.get(path)?.isFolder;
  return {
    removed: [...before.keys()].filter(isGone).reverse(),
    written: [...after.keys()].filter((path) => wanted.has(path)),
  };
}

export function locate(root: string, path: string): Buffer {
  return Buffer.concat([Buffer.from(`${root}/`), Buffer.from(path, "latin1")]);
}
