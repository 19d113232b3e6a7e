import { closeSync, ftruncateSync, openSync, readSync, writeSync } from "node:fs";
import { hasCode } from "../../base/errors.js";
import { systemCall } from "../../base/native.js";
import { MiB } from "../../base/size.js";
import { ioctl } from "../../base/syscalls.js";
import { inodeFlags, type Node } from "../../be/files.js";
import { LOCKING_FLAGS, writeInodeFlags } from "../../storage/attributes.js";

const FICLONE = 0x40049409;
const SEEK_DATA = 3;
const SEEK_HOLE = 4;
const lseek = systemCall("long lseek(int fd, long offset, int whence)");
let chunk: Buffer | undefined;

/** Makes a new, private file with the same content and holes. Where the file system can, the two share their blocks. */
export function copyFile(source: Node, target: Buffer): void {
  const from = openSync(source.location, "r");
  try {
    const to = openSync(target, "wx", 0o600);
    try {
      writeInodeFlags(target, inodeFlags(source) & ~LOCKING_FLAGS);
      if (source.stats.size > 0 && !shareBlocks(from, to)) copyData(from, to, source.stats.size);
    } finally {
      closeSync(to);
    }
  } finally {
    closeSync(from);
  }
}

function shareBlocks(from: number, to: number): boolean {
  try {
    ioctl(to, FICLONE, from);
    return true;
  } catch (error) {
    if (hasCode(error, "EXDEV", "EINVAL", "ENOTSUP", "ENOTTY", "ENOSYS", "EAGAIN")) return false;
    throw error;
  }
}

function copyData(from: number, to: number, size: number): void {
  chunk ??= Buffer.allocUnsafe(MiB);
  ftruncateSync(to, size);
  for (let at = nextData(from, 0); at !== undefined; at = nextData(from, at)) {
    const end = lseek(from, at, SEEK_HOLE);
    while (at < end) {
      const count = readSync(from, chunk, 0, Math.min(chunk.length, end - at), at);
      if (count === 0) return;
      at += writeSync(to, chunk, 0, count, at);
    }
  }
}

function nextData(fd: number, offset: number): number | undefined {
  try {
    return lseek(fd, offset, SEEK_DATA);
  } catch (error) {
    if (hasCode(error, "ENXIO")) return undefined;
    throw error;
  }
}
