// A payload is only bytes, so the holes of a sparse file are found again by their zeros.
import { ftruncateSync, writeSync } from "node:fs";
import { withOpen } from "../../base/files.js";
import { KiB, MiB } from "../../base/size.js";
import type { Action } from "../formats/action.js";
import { sizeIn } from "../formats/size.js";
import { readChunks, type Sink } from "./content.js";

const BLOCK = 4 * KiB;
const ZEROS = Buffer.alloc(BLOCK);
/** In a smaller file, holes would save next to nothing. */
const SMALLEST_SPARSE_FILE = MiB / 4;

/** A swap file must have no holes, and says so with `sparse=false`. */
export function mayHaveHoles(action: Action): boolean {
  return (sizeIn(action) ?? 0) >= SMALLEST_SPARSE_FILE && action.get("sparse") !== "false";
}

/** Writes to an empty file, and leaves a hole for each block that has only zeros. */
export class SparseWriter {
  #position = 0;

  constructor(private readonly fd: number) {}

  readonly write: Sink = (chunk) => {
    let unwritten = 0;
    for (let start = 0, end; start < chunk.length; start = end) {
      // A chunk may start in the middle of a block.
      end = Math.min(start + BLOCK - ((this.#position + start) % BLOCK), chunk.length);
      if (chunk[start] !== 0 || chunk.compare(ZEROS, 0, end - start, start, end) !== 0) continue;
      this.#writePart(chunk, unwritten, start);
      unwritten = end;
    }
    this.#writePart(chunk, unwritten, chunk.length);
    this.#position += chunk.length;
  };

  /** A hole at the end is there only once the file has its length. */
  finish(): void {
    ftruncateSync(this.fd, this.#position);
  }

  #writePart(chunk: Buffer, start: number, end: number): void {
    for (let at = start; at < end; ) at += writeSync(this.fd, chunk, at, end - at, this.#position + at);
  }
}

export function copySparse(from: string, to: string): void {
  withOpen(to, "w", (fd) => {
    const writer = new SparseWriter(fd);
    readChunks({ file: from }, writer.write);
    writer.finish();
  });
}
