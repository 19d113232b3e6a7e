import { hasCode } from "../base/errors.js";
import { systemCall } from "../base/native.js";

const lgetxattr = systemCall("long lgetxattr(const char *path, const char *name, void *value, size_t size)");
const llistxattr = systemCall("long llistxattr(const char *path, void *names, size_t size)");
const lsetxattr = systemCall("int lsetxattr(const char *path, const char *name, void *value, size_t size, int)");
const lremovexattr = systemCall("int lremovexattr(const char *path, const char *name)");

/** Enough for what btrfs can hold, and for all that real files carry elsewhere. */
const scratch = Buffer.allocUnsafe(16 * 1024);

/** None of these functions follows a link in the last place of `path`. */
export function getAttribute(path: string, name: string): Buffer | undefined {
  try {
    return Buffer.from(scratch.subarray(0, lgetxattr(path, name, scratch, scratch.length)));
  } catch (error) {
    if (hasCode(error, "ENODATA", "ENOENT")) return undefined;
    throw error;
  }
}

export function listAttributes(path: string): string[] {
  const length = llistxattr(path, scratch, scratch.length);
  return scratch.toString("utf8", 0, length).split("\0").filter(Boolean);
}

export function setAttribute(path: string, name: string, value: string | Buffer): void {
  const bytes = Buffer.from(value);
  lsetxattr(path, name, bytes, bytes.length, 0);
}

export function removeAttribute(path: string, name: string): void {
  lremovexattr(path, name);
}
