import { closeSync, constants, lstatSync, openSync, readdirSync, readSync, type Stats } from "node:fs";
import { open } from "node:fs/promises";
import { hasCode, unlessMissing } from "../base/errors.js";
import { withOpen } from "../base/files.js";
import { systemCall } from "../base/native.js";
import { syncFileSystem } from "../base/syscalls.js";
import { mapConcurrently } from "./collections.js";

const F_OFD_SETLK = 37;
const F_WRLCK = 1;
const FLOCK_BYTES = 32;
/** Up to here, flushing each file beats flushing the file system, with all that others wrote to it. */
export const FEW_FILES = 100;

const fcntl = systemCall("int fcntl(int fd, int command, void *lock)");

/** Takes the kind of lock that the reference and shadow's tools take, unless someone holds it. */
export function tryRecordLock(path: string, mode: number = 0o644): Disposable | undefined {
  const fd = openSync(path, constants.O_RDWR | constants.O_CREAT | constants.O_NOFOLLOW, mode);
  const wholeFile = Buffer.alloc(FLOCK_BYTES);
  wholeFile.writeInt16LE(F_WRLCK);
  try {
    fcntl(fd, F_OFD_SETLK, wholeFile);
  } catch (error) {
    closeSync(fd);
    if (hasCode(error, "EAGAIN", "EACCES")) return undefined;
    throw error;
  }
  return { [Symbol.dispose]: () => closeSync(fd) };
}

/** Makes files and folders durable. They all lie on the file systems of `volumes`. */
export async function flush(paths: readonly string[], volumes: readonly string[]): Promise<void> {
  if (paths.length <= FEW_FILES) {
    try {
      await mapConcurrently(paths, 4, flushOne);
      return;
    } catch (error) {
      // Only root can open a file of any mode.
      if (!hasCode(error, "EACCES")) throw error;
    }
  }
  for (const volume of volumes) syncFileSystem(volume);
}

async function flushOne(path: string): Promise<void> {
  const stats = statIfPresent(path);
  if (!stats?.isFile() && !stats?.isDirectory()) return;
  const handle = await open(path, "r");
  await handle.sync().finally(() => handle.close());
}

/** Does not follow a link in the last place. */
export function statIfPresent(path: string): Stats | undefined {
  return unlessMissing(() => lstatSync(path, { throwIfNoEntry: false }));
}

export function listFolder(path: string): string[] {
  return unlessMissing(() => readdirSync(path).sort()) ?? [];
}

/** Fills `into` from a file, and returns the part that was filled. */
export function readRange(file: string | number, offset: number, into: Buffer): Buffer {
  if (typeof file === "string") return withOpen(file, "r", (fd) => readRange(fd, offset, into));
  let filled = 0;
  for (let count = 1; count > 0 && filled < into.length; filled += count) {
    count = readSync(file, into, filled, into.length - filled, offset + filled);
  }
  return into.subarray(0, filled);
}

/** A quick hash for spreading names over files. It protects against nothing. */
export function fnv1a(text: string): number {
  let hash = 0x811c9dc5;
  for (let index = 0; index < text.length; index++) hash = Math.imul(hash ^ text.charCodeAt(index), 0x01000193);
  return hash >>> 0;
}

/** A name beside `path`, to write under before renaming. */
export function draftName(path: string): string {
  return `${path}.${Math.random().toString(36).slice(2)}.new`;
}
