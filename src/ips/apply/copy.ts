import {
  copyFileSync,
  linkSync,
  lstatSync,
  lutimesSync,
  mkdirSync,
  readlinkSync,
  type Stats,
  symlinkSync,
} from "node:fs";
import { join } from "node:path";
import { hasCode } from "../../base/errors.js";
import { isRoot } from "../../base/privilege.js";
import { listFolder } from "../disk.js";
import type { FileAttributes } from "../payload/unpack.js";
import { applyAttributes } from "./journal.js";

export function attributesOf({ mode, uid, gid }: Stats): FileAttributes {
  return { mode: mode & 0o7777, owner: isRoot() ? { uid, gid } : undefined };
}

/** Copies a file, a link or a folder with its owners, modes and times. Within a file system, files are only linked. */
export function copyTree(from: string, to: string): void {
  const stats = lstatSync(from);
  if (stats.isDirectory()) {
    mkdirSync(to, 0o700);
    for (const name of listFolder(from)) copyTree(join(from, name), join(to, name));
  } else if (tryLink(from, to)) {
    return;
  } else if (stats.isSymbolicLink()) {
    symlinkSync(readlinkSync(from), to);
  } else if (stats.isFile()) {
    copyFileSync(from, to);
  } else {
    // Sockets, pipes and device nodes hold no data.
    return;
  }
  applyAttributes(to, attributesOf(stats));
  lutimesSync(to, stats.atime, stats.mtime);
}

function tryLink(from: string, to: string): boolean {
  try {
    linkSync(from, to);
    return true;
  } catch (error) {
    if (hasCode(error, "EXDEV", "EPERM", "EMLINK", "ENOTSUP")) return false;
    throw error;
  }
}
