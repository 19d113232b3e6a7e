// Node's `rmSync` follows links from release 23 to 24.12: it leaves a dangling link, and refuses a link to a folder.
import { lstatSync, readdirSync, rmdirSync, unlinkSync } from "node:fs";
import { unlessMissing } from "./errors.js";

/** Removes one file or link, if it is there. */
export function removeFile(path: string | Buffer): void {
  unlessMissing(() => unlinkSync(path));
}

/** Removes whatever is at `path`, with all that it holds. No link is followed. */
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
