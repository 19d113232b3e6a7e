import {
  closeSync,
  existsSync,
  fchmodSync,
  fchownSync,
  fsyncSync,
  mkdirSync,
  mkdtempSync,
  openSync,
  readFileSync,
  renameSync,
  rmdirSync,
  statfsSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { homedir, tmpdir } from "node:os";
import { basename, dirname, join, resolve } from "node:path";
import { GharialError, hasCode, unlessMissing } from "./errors.js";
import { removeFile, removeTree } from "./remove.js";

export interface WriteOptions {
  /** Exact: the umask does not apply. 0644 by default. */
  readonly mode?: number;
  readonly owner?: { readonly uid: number; readonly gid: number };
  /** Off where a later sync of the whole file system covers this write. */
  readonly sync?: boolean;
}

/** Replaces a file so that a crash leaves the old content or the new, and nothing in between. */
export function writeFileAtomic(path: string, content: string | Uint8Array, options: WriteOptions = {}): void {
  const { mode = 0o644, owner, sync = true } = options;
  const draft = join(dirname(path), `.${basename(path).slice(0, 60)}.${Math.random().toString(36).slice(2)}.new`);
  try {
    withOpen(draft, "wx", (fd) => {
      writeFileSync(fd, content);
      if (owner) fchownSync(fd, owner.uid, owner.gid);
      fchmodSync(fd, mode);
      if (sync) fsyncSync(fd);
    });
    renameSync(draft, path);
  } catch (error) {
    removeFile(draft);
    throw error;
  }
  if (sync) syncPath(dirname(path));
}

/**
 * `mkdir -p`. Returns the topmost folder that it made.
 * Node's own tries for ever where a file system answers ENOENT although the parent is there, as /proc does.
 */
export function makeFolders(path: string, mode?: number): string | undefined {
  const isThere = (): boolean => statSync(path, { throwIfNoEntry: false })?.isDirectory() ?? false;
  if (isThere()) return undefined;
  const topmost = dirname(path) === path ? undefined : makeFolders(dirname(path), mode);
  try {
    mkdirSync(path, { mode });
    return topmost ?? resolve(path);
  } catch (error) {
    if (hasCode(error, "EEXIST") && isThere()) return topmost;
    if (hasCode(error, "ENOENT") && existsSync(dirname(path))) {
      throw new GharialError("unwritable", `cannot make the folder ${path}: its file system does not allow that`);
    }
    throw error;
  }
}

/** Flushes one file or folder. */
export function syncPath(path: string): void {
  withOpen(path, "r", fsyncSync);
}

/** A file that this creates is private. */
export function withOpen<T>(path: string | Buffer, flags: string | number, use: (fd: number) => T): T {
  const fd = openSync(path, flags, 0o600);
  try {
    return use(fd);
  } finally {
    closeSync(fd);
  }
}

export function readIfPresent(path: string): string | undefined {
  return unlessMissing(() => readFileSync(path, "utf8"));
}

export function removeIfEmpty(folder: string | Buffer): void {
  try {
    rmdirSync(folder);
  } catch (error) {
    if (!hasCode(error, "ENOENT", "ENOTEMPTY", "ENOTDIR", "EBUSY")) throw error;
  }
}

/** Bytes free where `path` is, or would be. */
export function freeSpace(path: string): number {
  const stats = unlessMissing(() => statfsSync(path));
  return stats ? stats.bavail * stats.bsize : freeSpace(dirname(resolve(path)));
}

/** A private folder that is removed when disposed of. Never mount anything beneath it. */
export function temporaryFolder(parent: string = tmpdir()): Disposable & { readonly path: string } {
  const path = mkdtempSync(join(parent, "gharial-"));
  return { path, [Symbol.dispose]: () => removeTree(path) };
}

/** Where downloads and finished steps are kept. */
export function cacheFolder(): string {
  const { GHARIAL_CACHE, XDG_CACHE_HOME } = process.env;
  return resolve(GHARIAL_CACHE || join(XDG_CACHE_HOME || join(homedir(), ".cache"), "gharial"));
}

/** By their names alone, which must be absolute and normal. A folder is within itself. */
export function isWithin(path: string, folder: string): boolean {
  return folder === "/" || `${path}/`.startsWith(`${folder}/`);
}
