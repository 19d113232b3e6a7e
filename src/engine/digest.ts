import { createHash } from "node:crypto";
import { lstatSync, readlinkSync, realpathSync, statSync } from "node:fs";
import { open } from "node:fs/promises";
import { InputError } from "../base/errors.js";
import { MiB } from "../base/size.js";
import { listTree, locate } from "./cache/listing.js";

/** The SHA-256 of a file's content. */
export async function digestFile(path: string | Buffer, signal?: AbortSignal): Promise<string> {
  await using file = await open(path);
  const hash = createHash("sha256");
  const buffer = Buffer.allocUnsafe(Math.min((await file.stat()).size + 1, 4 * MiB));
  for (;;) {
    signal?.throwIfAborted();
    const { bytesRead } = await file.read(buffer, 0, buffer.length, null);
    if (bytesRead === 0) return hash.digest("hex");
    hash.update(buffer.subarray(0, bytesRead));
  }
}

/**
 * A hash for a checkpoint's `inputs`: of a file's content, or of the names, content, modes, owners and links
 * of all in a folder. Times do not count, so that a fresh checkout is no change.
 */
export async function digestPath(path: string, signal: AbortSignal = new AbortController().signal): Promise<string> {
  try {
    return await (statSync(path).isDirectory() ? digestFolder(realpathSync(path), signal) : digestFile(path, signal));
  } catch (cause) {
    signal.throwIfAborted();
    throw new InputError("unreadable", `cannot read the input ${path}`, { cause });
  }
}

async function digestFolder(root: string, signal: AbortSignal): Promise<string> {
  const hash = createHash("sha256");
  const firstNames = new Map<bigint, string>();
  for (const [path, { inode }] of await listTree(root, signal)) {
    const location = locate(root, path);
    const stats = lstatSync(location);
    const { mode, uid, gid, rdev } = stats;
    const content = stats.isFile() ? await digestFile(location, signal) : undefined;
    const target = stats.isSymbolicLink() ? readlinkSync(location, "latin1") : undefined;
    hash.update(JSON.stringify([path, mode, uid, gid, rdev, content, target, firstNames.get(inode)]));
    if (stats.isFile() && stats.nlink > 1 && !firstNames.has(inode)) firstNames.set(inode, path);
  }
  return hash.digest("hex");
}
