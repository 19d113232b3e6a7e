import {
  chmodSync,
  closeSync,
  constants,
  copyFileSync,
  existsSync,
  fchmodSync,
  fchownSync,
  fsyncSync,
  lchownSync,
  lstatSync,
  mkdirSync,
  mkdtempSync,
  openSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  renameSync,
  rmdirSync,
  statfsSync,
  statSync,
  symlinkSync,
  unlinkSync,
  writeFileSync,
} from "node:fs";
import { homedir, tmpdir } from "node:os";
import { basename, dirname, join, resolve } from "node:path";
import { GharialError, hasCode, unlessMissing } from "./errors.js";
import type { Scope } from "./scope.js";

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

/** Opens a file until `scope` ends. A file that this creates is private. */
export function openWithin(scope: Scope, path: string, flags: string | number = "r"): number {
  const fd = openSync(path, flags, 0o600);
  scope.defer(() => closeSync(fd));
  return fd;
}

/** A new file without a name, which cannot be left behind. */
export function openNameless(scope: Scope, folder: string = "/var/tmp"): number {
  const O_TMPFILE = 0o20000000 | constants.O_DIRECTORY;
  return openWithin(scope, folder, O_TMPFILE | constants.O_RDWR);
}

/** The same file from its start, for reading, even if it has no name or the name has gone to another. */
export function reopen(scope: Scope, fd: number): number {
  return openWithin(scope, `/proc/self/fd/${fd}`);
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

/** By their names alone, which must be normal, and both absolute or both relative. A folder is within itself. */
export function isWithin(path: string, folder: string): boolean {
  return folder === "/" || `${path}/`.startsWith(`${folder}/`);
}

/** Removes one file or link, if it is there. */
export function removeFile(path: string | Buffer): void {
  unlessMissing(() => unlinkSync(path));
}

/**
 * Removes whatever is at `path`, with all that it holds. No link is followed.
 * Node's `rmSync` follows links from release 23 to 24.12: it leaves a dangling link, and refuses a link to a folder.
 */
export function removeTree(path: string | Buffer): void {
  if (!unlessMissing(() => lstatSync(path, { throwIfNoEntry: false }))?.isDirectory()) {
    removeFile(path);
    return;
  }
  // Paths are bytes, since a name need not be UTF-8.
  const prefix = Buffer.concat([Buffer.from(path), Buffer.from("/")]);
  for (const name of unlessMissing(() => readdirSync(path, "buffer")) ?? []) removeTree(Buffer.concat([prefix, name]));
  unlessMissing(() => rmdirSync(path));
}

export interface CopyOptions {
  /** Copy what links lead to. Otherwise a link is copied as it is written. */
  readonly followLinks?: boolean;
  /** Of all that is made. */
  readonly owner?: { readonly uid: number; readonly gid: number };
}

/**
 * Copies what the folder `from` holds into the folder `to`, with its modes. A file or link of the same name is replaced.
 * Node's `cpSync` was rewritten between its releases, and they disagree about links, modes and names.
 */
export function copyTree(from: string, to: string, options: CopyOptions = {}): void {
  makeFolders(to);
  copyContent(Buffer.from(from), Buffer.from(to), options);
}

/** Paths are bytes, since a name need not be UTF-8. */
function copyContent(from: Buffer, to: Buffer, options: CopyOptions): void {
  for (const name of readdirSync(from, "buffer")) {
    const inside = (folder: Buffer): Buffer => Buffer.concat([folder, Buffer.from("/"), name]);
    copyEntry(inside(from), inside(to), options);
  }
}

function copyEntry(from: Buffer, to: Buffer, options: CopyOptions): void {
  const { followLinks, owner } = options;
  const stats = followLinks ? statSync(from) : lstatSync(from);
  if (stats.isDirectory() && lstatSync(to, { throwIfNoEntry: false })?.isDirectory()) {
    copyContent(from, to, options);
    return;
  }
  removeFile(to);
  if (stats.isDirectory()) {
    mkdirSync(to);
    copyContent(from, to, options);
  } else if (stats.isSymbolicLink()) {
    symlinkSync(readlinkSync(from, "buffer"), to);
  } else if (stats.isFile()) {
    copyFileSync(from, to);
  } else {
    throw new GharialError(
      "special-file",
      `${from.toString()} is not a file, a folder or a link, and cannot be copied`,
    );
  }
  if (owner) lchownSync(to, owner.uid, owner.gid);
  if (!stats.isSymbolicLink()) chmodSync(to, stats.mode & 0o7777);
}
