import { createHash } from "node:crypto";
import { lstatSync, readlinkSync, realpathSync, statSync } from "node:fs";
import { open } from "node:fs/promises";
import { setImmediate } from "node:timers/promises";
import { hasCode, InputError } from "../base/errors.js";
import { sha256OfFile } from "../base/hash.js";
import { systemCall } from "../base/native.js";
import { KiB } from "../base/size.js";
import { listTree, locate } from "./cache/listing.js";

const listAttributes = systemCall("long llistxattr(const void *path, void *list, size_t size)");
const getAttribute = systemCall("long lgetxattr(const void *path, const char *name, void *value, size_t size)");
/** The kernel's limit for a list of names, and for a value. */
const attributeBuffer = Buffer.allocUnsafe(64 * KiB);
const SMALL_FILE = 1024 * KiB;
/** Signals and progress get their turn in the pauses. */
const FILES_BETWEEN_PAUSES = 200;

/** The SHA-256 of a file's content. */
export async function digestFile(path: string | Buffer, signal?: AbortSignal): Promise<string> {
  await using file = await open(path);
  const hash = createHash("sha256");
  const buffer = Buffer.allocUnsafe(Math.min((await file.stat()).size + 1, 256 * KiB));
  for (;;) {
    signal?.throwIfAborted();
    const { bytesRead } = await file.read(buffer, 0, buffer.length, null);
    if (bytesRead === 0) return hash.digest("hex");
    hash.update(buffer.subarray(0, bytesRead));
  }
}

/**
 * A hash for a checkpoint's `inputs`: of a file's content, or of the names, content, modes, owners, links
 * and extended attributes of all in a folder. Times do not count, so that a fresh checkout is no change.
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
  let count = 0;
  for (const [path, { inode }] of await listTree(root, signal)) {
    if (++count % FILES_BETWEEN_PAUSES === 0) await setImmediate(undefined, { signal });
    const location = locate(root, path);
    const stats = lstatSync(location);
    const { mode, uid, gid, rdev } = stats;
    const content = stats.isFile() ? await digestContent(location, stats.size, signal) : undefined;
    const target = stats.isSymbolicLink() ? readlinkSync(location, "latin1") : undefined;
    hash.update(
      JSON.stringify([path, mode, uid, gid, rdev, content, target, firstNames.get(inode), attributesOf(location)]),
    );
    if (stats.isFile() && stats.nlink > 1 && !firstNames.has(inode)) firstNames.set(inode, path);
  }
  return hash.digest("hex");
}

/** For a small file, the thread pool's round trips cost several times what the reading does. */
async function digestContent(location: Buffer, size: number, signal: AbortSignal): Promise<string> {
  return size <= SMALL_FILE ? sha256OfFile(location) : await digestFile(location, signal);
}

/** ACLs and capabilities are among them. */
function attributesOf(location: Buffer): string[] {
  const path = Buffer.concat([location, Buffer.of(0)]);
  const buffer = attributeBuffer;
  try {
    const names = buffer
      .toString("utf8", 0, listAttributes(path, buffer, buffer.length))
      .split("\0")
      .filter(Boolean);
    return names
      .sort()
      .map((name) => `${name}=${buffer.toString("hex", 0, getAttribute(path, name, buffer, buffer.length))}`);
  } catch (error) {
    if (hasCode(error, "ENOTSUP")) return [];
    throw error;
  }
}
