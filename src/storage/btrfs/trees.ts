// btrfs snapshots and deletes one subvolume at a time. These functions do so for a subvolume and all inside it.
import { chmodSync, chownSync, lstatSync, mkdirSync, readFileSync, rmdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { GharialError, hasCode } from "../../base/errors.js";
import { renameNoReplace } from "../../base/syscalls.js";
import { despiteLock, LOCKING_FLAGS, readInodeFlags, unlock } from "../inode-flags.js";
import { unescapeField } from "../../block/mounts.js";
import { deleteSubvolume, identifySubvolume, isReadOnly, setReadOnly, snapshotSubvolume } from "./ioctl.js";
import { hasChildren, pathProblem, type Subvolume, SubvolumeTable } from "./subvolumes.js";

export function subvolumesIn(path: string): Subvolume[] {
  const { id } = identifySubvolume(path);
  return hasChildren(path, id) ? new SubvolumeTable(path).beneath(id) : [];
}

/** Returns the paths of the children that were copied. Those beyond `depth` become empty folders. */
export function copyTree(source: string, target: string, depth: number = Infinity): string[] {
  const children = subvolumesIn(source).filter(({ level }) => level <= depth);
  for (const child of children) requireReachable(child);
  snapshot(source, target);
  const copied: string[] = [];
  for (const { id, path, level } of children) {
    const [from, to] = [join(source, path), join(target, path)];
    try {
      despiteLock(dirname(to), () => {
        rmdirSync(to);
        if (level < depth) snapshot(from, to);
        else makeFolderLike(from, to);
      });
      if (level < depth) copied.push(path);
    } catch (error) {
      // A child that has been deleted since we listed it is no loss. One that has been moved would be.
      if (!hasCode(error, "ENOENT") || subvolumesIn(source).some((child) => child.id === id)) throw error;
    }
  }
  return copied;
}

export function deleteTree(path: string): void {
  const children = subvolumesIn(path);
  const reachable = children.filter((child) => !pathProblem(child)).map((child) => join(path, child.path));
  // The kernel deletes no subvolume that is locked with `chattr`, or whose folder is locked or read-only.
  for (const subvolume of [path, ...reachable]) {
    if (children.length === 0 && !isLocked(subvolume)) continue;
    setReadOnly(subvolume, false);
    unlock(subvolume);
  }
  for (const child of reachable) unlock(dirname(child));
  for (const { id } of [...children.toReversed(), identifySubvolume(path)]) deleteSubvolume(dirname(path), id);
}

function requireReachable(child: Subvolume): void {
  const problem = pathProblem(child);
  if (problem === undefined) return;
  const message = `cannot snapshot the nested subvolume ${child.id}, since its path ${problem}: ${child.path.slice(-200)}`;
  throw new GharialError("bad-subvolume", message, {
    hint: "Rename, move or delete it. `btrfs subvolume list` shows it by that number.",
  });
}

/** Works on one whose top folder is locked with `chattr` too, even if it is read-only. */
export function renameSubvolume(from: string, to: string): void {
  const isSealed = isLocked(from) && isReadOnly(from);
  if (isSealed) setReadOnly(from, false);
  despiteLock(from, () => renameNoReplace(from, to));
  if (isSealed) setReadOnly(to, true);
}

function isLocked(path: string): boolean {
  return (readInodeFlags(Buffer.from(path)) & LOCKING_FLAGS) !== 0;
}

function snapshot(source: string, target: string): void {
  try {
    snapshotSubvolume(source, target);
  } catch (error) {
    if (!hasCode(error, "ETXTBSY")) throw error;
    throw new GharialError("swap-file", `btrfs cannot snapshot a dataset with an active swap file: ${swapFiles()}`, {
      hint: "Turn it off with swapoff, and keep swap on a partition or in a shared dataset such as /var/tmp.",
    });
  }
}

function swapFiles(): string {
  const rows = readFileSync("/proc/swaps", "utf8").split("\n");
  return rows.flatMap((row) => /^(\S+)\s+file\s/.exec(row)?.slice(1).map(unescapeField) ?? []).join(", ");
}

function makeFolderLike(model: string, path: string): void {
  const { mode, uid, gid } = lstatSync(model);
  mkdirSync(path);
  chownSync(path, uid, gid);
  chmodSync(path, mode & 0o7777);
}
