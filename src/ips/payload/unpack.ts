import { closeSync, fchmodSync, fchownSync, futimesSync, openSync, unlinkSync, writeFileSync } from "node:fs";
import { nativeFunction } from "../../base/native.js";
import { KiB } from "../../base/size.js";
import type { Digest } from "../formats/hashes.js";
import { applyXattrs, type FileAttributes } from "./attributes.js";
import { damagedPayload, type Sink, type StoredAt, Tally, unpackChunks } from "./content.js";
import { SparseWriter } from "./sparse.js";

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
  const [actual = ""] = tally.digests();
  if (actual !== digest.hex) throw damagedPayload(`its hash is ${actual}, and should be ${digest.hex}`);
}
