// btrfs snapshots and deletes one subvolume at a time. These functions do so for a subvolume and all inside it.
// A tree is made, and destroyed, under a draft name. One rename brings it into sight or takes it out.
import { randomUUID } from "node:crypto";
import { chmodSync, chownSync, existsSync, lstatSync, mkdirSync, readdirSync, rmdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { GharialError, hasCode } from "../../base/errors.js";
import { makeFolders } from "../../base/files.js";
import { renameNoReplace } from "../../base/syscalls.js";
import { despiteLock, LOCKING_FLAGS, readInodeFlags, unlock } from "../attributes.js";
import { readSwaps } from "../../block/mounts.js";
import { splitSnapshotName } from "../pool.js";
import { DRAFT, readTag, SNAPSHOTS } from "./catalog.js";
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
    const from = join(source, path);
    const to = join(target, path);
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

function deleteTree(path: string): void {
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
    const files = readSwaps().flatMap(({ path, isFile }) => (isFile ? path : []));
    throw new GharialError(
      "swap-file",
      `btrfs cannot snapshot a dataset with an active swap file: ${files.join(", ")}`,
      {
        hint: "Turn it off with swapoff, and keep swap on a partition or in a shared dataset such as /var/tmp.",
      },
    );
  }
}

function makeFolderLike(model: string, path: string): void {
  const { mode, uid, gid } = lstatSync(model);
  mkdirSync(path);
  chownSync(path, uid, gid);
  chmodSync(path, mode & 0o7777);
}

/** `fill` makes the subvolume at the path that it is given. `name` is for messages. */
export async function buildWhole(
  name: string,
  path: string,
  fill: (draft: string) => void | Promise<void>,
): Promise<void> {
  if (existsSync(path)) throw taken(name);
  makeFolders(dirname(path), 0o700);
  using draft = draftBeside(path);
  await fill(draft.path);
  renameSubvolume(draft.path, path);
}

/** Destroys the snapshots of ours whose dataset has such a key. */
export function discardSnapshots(top: string, isUnwanted: (key: string) => boolean): void {
  for (const name of readdirSync(join(top, SNAPSHOTS))) {
    const path = join(top, SNAPSHOTS, name);
    if (!isUnwanted(splitSnapshotName(name)[0]) || !readTag(path, identifySubvolume(path).uuid)) continue;
    using _withdrawn = withdraw(path);
  }
}

/** A name whose subvolume, if there is one by then, is deleted. A read-only subvolume cannot leave its folder. */
export function draftBeside(path: string): Disposable & { readonly path: string } {
  const draft = join(dirname(path), DRAFT + randomUUID());
  return {
    path: draft,
    [Symbol.dispose]: () => {
      if (existsSync(draft)) tryDelete(draft);
    },
  };
}

/** A draft that cannot be deleted is out of sight, and must stop no other change. Returns why it stays, if it does. */
export function tryDelete(draft: string): Error | undefined {
  try {
    deleteTree(draft);
    return undefined;
  } catch (error) {
    if (error instanceof Error && "errno" in error) return error;
    throw error;
  }
}

/** Takes a subvolume out of sight at once, and deletes it when disposed of. */
export function withdraw(path: string): Disposable {
  const draft = draftBeside(path);
  try {
    renameSubvolume(path, draft.path);
    return draft;
  } catch (error) {
    if (!hasCode(error, "ENOSPC")) throw error;
    // btrfs keeps a reserve for deleting, but not for renaming.
    return { [Symbol.dispose]: () => deleteTree(path) };
  }
}

export function taken(name: string): GharialError {
  return new GharialError("name-taken", `the pool already has something named ${name}`);
}
