import {
  closeSync,
  fchmodSync,
  fchownSync,
  ftruncateSync,
  futimesSync,
  openSync,
  unlinkSync,
  writeFileSync,
  writeSync,
} from "node:fs";
import { nativeFunction } from "../../base/native.js";
import { KiB, MiB } from "../../base/size.js";
import type { Action } from "../formats/action.js";
import { type Digest, sizeIn } from "../formats/payloads.js";
import { applyXattrs, type FileAttributes } from "./attributes.js";
import { damagedPayload, type Sink, type StoredAt, Tally, unpackChunks } from "./content.js";

const SYNC_FILE_RANGE_WRITE = 2;
/** From this size on, a file starts on its way to the disk at once, so that the final flush has little left to wait for. */
const EARLY_WRITE_SIZE = 128 * KiB;

const syncFileRange = nativeFunction("int sync_file_range(int fd, int64_t offset, int64_t length, unsigned int flags)");

export interface NewFile extends FileAttributes {
  readonly path: string;
  /** Its blocks of zeros become holes. */
  readonly isSparse?: boolean;
}

export interface UnpackJob {
  readonly stored: StoredAt;
  readonly digest: Digest;
  readonly size: number | undefined;
  /** Without it, the payload is only checked. */
  readonly into?: NewFile | undefined;
}

const BLOCK = 4 * KiB;
const ZEROS = Buffer.alloc(BLOCK);
/** In a smaller file, holes would save next to nothing. */
const SMALLEST_SPARSE_FILE = MiB / 4;

/** Writes a payload to a new file, which is gone again if the content is not what was promised. */
export async function unpack(job: UnpackJob): Promise<void> {
  const { into } = job;
  if (!into) return unpackChecked(job, () => undefined);
  const fd = openSync(into.path, "wx", 0o600);
  try {
    const sparse = into.isSparse ? new SparseWriter(fd) : undefined;
    await unpackChecked(job, sparse?.write ?? ((chunk) => writeFileSync(fd, chunk)));
    sparse?.finish();
    if ((job.size ?? 0) >= EARLY_WRITE_SIZE) syncFileRange(fd, 0, 0, SYNC_FILE_RANGE_WRITE);
    // A change of owner clears the set-id bits and the capabilities, so it comes first.
    if (into.owner) fchownSync(fd, into.owner.uid, into.owner.gid);
    if (into.xattrs) applyXattrs(into.path, into.xattrs);
    fchmodSync(fd, into.mode);
    if (into.time !== undefined) futimesSync(fd, into.time, into.time);
  } catch (error) {
    unlinkSync(into.path);
    throw error;
  } finally {
    closeSync(fd);
  }
}

export async function unpackChecked({ stored, digest, size }: UnpackJob, sink: Sink): Promise<void> {
  const tally = new Tally(digest.algorithm);
  await unpackChunks(stored, size, (chunk) => {
    tally.add(chunk);
    sink(chunk);
  });
  const actual = tally.digest();
  if (actual !== digest.hex) throw damagedPayload(`its hash is ${actual}, and should be ${digest.hex}`);
}

/** A swap file must have no holes, and says so with `sparse=false`. */
export function mayHaveHoles(action: Action): boolean {
  return (sizeIn(action) ?? 0) >= SMALLEST_SPARSE_FILE && action.get("sparse") !== "false";
}

/** Writes to an empty file. A payload does not record holes, so each block that has only zeros becomes one. */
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
