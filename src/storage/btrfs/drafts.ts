// A subvolume is made, and destroyed, under a draft name. One rename brings it into sight or takes it out.
import { randomUUID } from "node:crypto";
import { existsSync, readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { GharialError, hasCode } from "../../base/errors.js";
import { makeFolders } from "../../base/files.js";
import { splitSnapshotName } from "../pool.js";
import { DRAFT, SNAPSHOTS } from "./catalog.js";
import { identifySubvolume } from "./ioctl.js";
import { readTag } from "./tag.js";
import { deleteTree, renameSubvolume } from "./trees.js";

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
export function discardSnapshots(top: string, isDoomed: (key: string) => boolean): void {
  for (const name of readdirSync(join(top, SNAPSHOTS))) {
    const path = join(top, SNAPSHOTS, name);
    if (!isDoomed(splitSnapshotName(name)[0]) || !readTag(path, identifySubvolume(path).uuid)) continue;
    using _doomed = doom(path);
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
export function doom(path: string): Disposable {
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
