import { changedPaths } from "./compare.js";
import { isSame, nodeAt, readablePath } from "./files.js";
import { diffPackages, type PackageChange } from "./packages.js";
import type { EnvironmentList } from "./list.js";
import type { System } from "./system.js";

export interface FileChange {
  readonly path: string;
  /** A file is modified if its content, type, owner, mode, flags or extended attributes are. Its times do not count. */
  readonly change: "added" | "removed" | "modified";
}

export interface Difference {
  readonly packages: readonly PackageChange[];
  readonly files: readonly FileChange[];
}

/** Each name is a boot environment, or a snapshot as `BE@NAME`. */
export async function diff({ pool }: System, list: EnvironmentList, from: string, to: string): Promise<Difference> {
  const datasetOf = (name: string): string =>
    name.includes("@") ? list.getSnapshot(name).snapshot.name : list.get(name).dataset;
  await using before = await pool.open(datasetOf(from));
  await using after = await pool.open(datasetOf(to));
  return diffTrees(before.root, after.root);
}

export function diffTrees(before: string, after: string): Difference {
  const files = changedPaths(before, after).flatMap((path) => describeChange(before, after, path) ?? []);
  return { packages: diffPackages(before, after), files };
}

/** `path` is raw. Nothing, if only the number of its names has changed. */
export function describeChange(before: string, after: string, path: string): FileChange | undefined {
  const old = nodeAt(before, path);
  const current = nodeAt(after, path);
  if (isSame(old, current)) return undefined;
  return { path: readablePath(path) || "/", change: !old ? "added" : !current ? "removed" : "modified" };
}
