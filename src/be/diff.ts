import type { Pool } from "../storage/pool.js";
import { changedPaths } from "./compare.js";
import { isSame, nodeAt, readablePath } from "./files.js";
import { diffPackages, type PackageChange } from "./packages.js";

export interface FileChange {
  readonly path: string;
  /** A file is modified if its content, type, owner, mode, flags or extended attributes are. Its times do not count. */
  readonly change: "added" | "removed" | "modified";
}

export interface Difference {
  readonly packages: readonly PackageChange[];
  readonly files: readonly FileChange[];
}

/** Compares two datasets or snapshots, by the pool's names for them. */
export async function diff(pool: Pool, from: string, to: string): Promise<Difference> {
  await using before = await pool.open(from);
  await using after = await pool.open(to);
  const files = changedPaths(before.root, after.root).flatMap(
    (path) => describeChange(before.root, after.root, path) ?? [],
  );
  return { packages: diffPackages(before.root, after.root), files };
}

/** `path` is raw. Nothing, if only the number of its names has changed. */
export function describeChange(before: string, after: string, path: string): FileChange | undefined {
  const old = nodeAt(before, path);
  const current = nodeAt(after, path);
  if (isSame(old, current)) return undefined;
  return { path: readablePath(path) || "/", change: !old ? "added" : !current ? "removed" : "modified" };
}
