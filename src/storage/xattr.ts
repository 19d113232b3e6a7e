import { hasCode } from "../base/errors.js";
import { systemCall } from "../base/native.js";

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

const lgetxattrByName = systemCall("long lgetxattr(const char *path, const char *name, void *value, size_t size)");

/** For the many tags of a pool: it makes no buffer. */
export function getTextAttribute(path: string, name: string): string | undefined {
  try {
    return scratch.toString("utf8", 0, lgetxattrByName(path, name, scratch, scratch.length));
  } catch (error) {
    if (hasCode(error, "ENODATA", "ENOENT")) return undefined;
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
