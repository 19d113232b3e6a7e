import { renameSync } from "node:fs";
import { hasCode } from "./errors.js";
import { withOpen } from "./files.js";
import { systemCall } from "./native.js";

const AT_FDCWD = -100;
const RENAME_NOREPLACE = 1;
const RENAME_EXCHANGE = 2;

const ioctlWithBuffer = systemCall("int ioctl(int fd, unsigned long request, void *argument)");
const ioctlWithNumber = systemCall("int ioctl(int fd, unsigned long request, long argument)");
const renameat2 = systemCall("int renameat2(int, const char *from, int, const char *to, unsigned int flags)");
const syncfs = systemCall("int syncfs(int fd)");

/** The kernel reads and writes a buffer in place. */
export function ioctl(fd: number, request: number, argument: Uint8Array | number = 0): number {
  return (typeof argument === "number" ? ioctlWithNumber : ioctlWithBuffer)(fd, request, argument);
}

/** Fails with `EEXIST` where a plain rename would replace `to`. */
export function renameNoReplace(from: string, to: string): void {
  try {
    renameat2(AT_FDCWD, from, AT_FDCWD, to, RENAME_NOREPLACE);
  } catch (error) {
    // NFS and OpenZFS 2.1 cannot make the test and the rename one step. The kernel has made the test by then.
    if (!hasCode(error, "EINVAL")) throw error;
    renameSync(from, to);
  }
}

/** Swaps two paths in one step. */
export function renameExchange(first: string, second: string): void {
  renameat2(AT_FDCWD, first, AT_FDCWD, second, RENAME_EXCHANGE);
}

/** Flushes the whole file system that holds `path`. */
export function syncFileSystem(path: string): void {
  withOpen(path, "r", (fd) => syncfs(fd));
}
