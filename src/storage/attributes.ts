// What a file carries beside its mode and owner: extended attributes, and the flags that `chattr` sets.
import { closeSync, constants, openSync } from "node:fs";
import { hasCode } from "../base/errors.js";
import { withOpen } from "../base/files.js";
import { systemCall } from "../base/native.js";
import { ioctl } from "../base/syscalls.js";

const lgetxattr = systemCall("long lgetxattr(const void *path, const char *name, void *value, size_t size)");
const llistxattr = systemCall("long llistxattr(const void *path, void *names, size_t size)");
const lsetxattr = systemCall("int lsetxattr(const void *path, const char *name, void *value, size_t size, int)");
const lremovexattr = systemCall("int lremovexattr(const void *path, const char *name)");

/** A buffer can hold a name that is not UTF-8. */
type Path = string | Buffer;

/** Enough for what btrfs can hold, and for all that real files carry elsewhere. */
const scratch = Buffer.allocUnsafe(16 * 1024);

/** None of these functions follows a link in the last place of `path`. */
export function getAttribute(path: Path, name: string): Buffer | undefined {
  try {
    return Buffer.from(scratch.subarray(0, lgetxattr(terminated(path), name, scratch, scratch.length)));
  } catch (error) {
    if (hasCode(error, "ENODATA", "ENOENT", "ENOTSUP")) return undefined;
    throw error;
  }
}

export function listAttributes(path: Path): string[] {
  try {
    const length = llistxattr(terminated(path), scratch, scratch.length);
    return scratch.toString("utf8", 0, length).split("\0").filter(Boolean);
  } catch (error) {
    // So says a squashfs in which no file has any.
    if (hasCode(error, "ENOTSUP")) return [];
    throw error;
  }
}

export function setAttribute(path: Path, name: string, value: string | Buffer): void {
  const bytes = Buffer.from(value);
  lsetxattr(terminated(path), name, bytes, bytes.length, 0);
}

export function removeAttribute(path: Path, name: string): void {
  lremovexattr(terminated(path), name);
}

function terminated(path: Path): Buffer {
  return typeof path === "string" ? Buffer.from(`${path}\0`) : Buffer.concat([path, Buffer.alloc(1)]);
}

const GET_FLAGS = 0x80086601;
const SET_FLAGS = 0x40086602;

const IMMUTABLE = 0x10;
const APPEND_ONLY = 0x20;
/** These forbid changes, even by root. */
export const LOCKING_FLAGS = IMMUTABLE | APPEND_ONLY;
/** Compress, sync, immutable, append only, no dump, no atime, no compression, folder sync and no copy on write. */
const SETTABLE = 0x4 | 0x8 | LOCKING_FLAGS | 0x40 | 0x80 | 0x400 | 0x10000 | 0x800000;

/** Of a file or folder. A file system without flags, such as FUSE, gives 0. */
export function readInodeFlags(path: Buffer): number {
  return withFlags(path, (_fd, flags) => flags & SETTABLE) ?? 0;
}

/** btrfs takes "no copy on write" only while a file is empty. */
export function writeInodeFlags(path: Buffer, wanted: number): void {
  withFlags(path, (fd, flags) => {
    if ((flags & SETTABLE) === wanted) return;
    const argument = Buffer.alloc(8);
    argument.writeUInt32LE(((flags & ~SETTABLE) | wanted) >>> 0);
    ioctl(fd, SET_FLAGS, argument);
  });
}

/** Lifts `chattr +i` and `+a`, and returns the flags from before. */
export function unlock(path: string): number {
  const flags = readInodeFlags(Buffer.from(path));
  if (flags & LOCKING_FLAGS) writeInodeFlags(Buffer.from(path), flags & ~LOCKING_FLAGS);
  return flags;
}

/** Makes a change that `chattr +i` or `+a` on a folder forbids. The folder keeps its flags, even if it is moved. */
export function despiteLock(path: string, change: () => void): void {
  try {
    change();
  } catch (error) {
    if (!hasCode(error, "EPERM")) throw error;
    withOpen(path, "r", (fd) => {
      const opened = `/proc/self/fd/${fd}/`;
      const flags = unlock(opened);
      try {
        change();
      } finally {
        writeInodeFlags(Buffer.from(opened), flags);
      }
    });
  }
}

function withFlags<T>(path: Buffer, use: (fd: number, flags: number) => T): T | undefined {
  const fd = openSync(path, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK);
  try {
    const argument = Buffer.alloc(8);
    ioctl(fd, GET_FLAGS, argument);
    return use(fd, argument.readUInt32LE());
  } catch (error) {
    if (hasCode(error, "ENOTTY", "ENOTSUP", "ENOSYS")) return undefined;
    throw error;
  } finally {
    closeSync(fd);
  }
}
