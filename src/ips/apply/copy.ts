import { copyFileSync, linkSync, lstatSync, lutimesSync, mkdirSync, readlinkSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { hasCode } from "../../base/errors.js";
import { withOpen } from "../../base/files.js";
import { listFolder } from "../disk.js";
import { applyAttributes, readAttributes } from "../payload/attributes.js";
import { readChunks } from "../payload/content.js";
import { SparseWriter } from "../payload/unpack.js";

/** What `stat` counts blocks in. */
const BLOCK_UNIT = 512;

/** Copies a file, a link or a folder with all its attributes. Within a file system, files are only linked. */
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
    copyFile(from, to);
  } else {
    // Sockets, pipes and device nodes hold no data.
    return;
  }
  applyAttributes(to, readAttributes(from));
  lutimesSync(to, stats.atime, stats.mtime);
}

/** A file with holes keeps them. */
export function copyFile(from: string, to: string): void {
  const { blocks, size } = lstatSync(from);
  if (blocks * BLOCK_UNIT < size) copySparse(from, to);
  else copyFileSync(from, to);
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

function copySparse(from: string, to: string): void {
  withOpen(to, "w", (fd) => {
    const writer = new SparseWriter(fd);
    readChunks({ file: from }, writer.write);
    writer.finish();
  });
}
