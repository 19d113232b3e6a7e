// Node's `cpSync` was rewritten between its releases, and they disagree about links, modes and names.
import {
  chmodSync,
  copyFileSync,
  lchownSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  readlinkSync,
  statSync,
  symlinkSync,
} from "node:fs";
import { GharialError } from "./errors.js";
import { makeFolders } from "./files.js";
import { removeFile } from "./remove.js";

export interface CopyOptions {
  /** Copy what links lead to. Otherwise a link is copied as it is written. */
  readonly followLinks?: boolean;
  /** Of all that is made. */
  readonly owner?: { readonly uid: number; readonly gid: number };
}

/** Copies what the folder `from` holds into the folder `to`, with its modes. A file or link of the same name is replaced. */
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
