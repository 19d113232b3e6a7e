import { closeSync, fchmodSync, fchownSync, futimesSync, openSync, rmSync, writeFileSync } from "node:fs";
import type { Digest } from "../formats/hashes.js";
import { damagedPayload, type Sink, type StoredAt, Tally, unpackChunks } from "./content.js";

export interface FileAttributes {
  readonly mode: number;
  /** Left out for a user, whose files all stay their own. */
  readonly owner?: { readonly uid: number; readonly gid: number } | undefined;
  /** In seconds. */
  readonly time?: number | undefined;
}

export interface NewFile extends FileAttributes {
  readonly path: string;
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
    await unpackChecked(job, (chunk) => writeFileSync(fd, chunk));
    // A change of owner clears the set-id bits, so the mode comes second.
    if (into.owner) fchownSync(fd, into.owner.uid, into.owner.gid);
    fchmodSync(fd, into.mode);
    if (into.time !== undefined) futimesSync(fd, into.time, into.time);
  } catch (error) {
    rmSync(into.path);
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
