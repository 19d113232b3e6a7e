import { createHash } from "node:crypto";
import { createReadStream, fstatSync } from "node:fs";
import { pipeline } from "node:stream/promises";
import { createGunzip } from "node:zlib";
import { GharialError, hasCode, messageOf } from "../../base/errors.js";
import { withOpen } from "../../base/files.js";
import { formatSize, MiB } from "../../base/size.js";
import { readRange } from "../disk.js";
import { LIMITS } from "../limits.js";
import { gunzipInto } from "./gzip.js";

/** Where a compressed payload lies: a file, or a part of an archive. */
export interface StoredAt {
  readonly file: string;
  readonly range?: { readonly offset: number; readonly length: number };
}

/** A chunk is good only until the call returns. */
export type Sink = (chunk: Buffer) => void;

const readingRoom = reusedBuffer();
const unpackingRoom = reusedBuffer();

/** Content up to this size is handled in one piece, which is much the fastest way. */
export const WHOLE_LIMIT = 32 * MiB;
/** Compressing can make content a little larger. */
const LARGEST_ROOM = WHOLE_LIMIT + MiB;

const stores: ArrayBuffer[] = [];

/** Feeds a file, or a part of one, to `sink`. */
export function readChunks({ file, range }: StoredAt, sink: Sink): void {
  withOpen(file, "r", (fd) => {
    const { offset, length } = range ?? { offset: 0, length: fstatSync(fd).size };
    for (let done = 0; done < length; done += MiB) {
      sink(readRange(fd, offset + done, readingRoom(Math.min(MiB, length - done))));
    }
  });
}

/** The content, unless it is too large for one piece. It is good until the next read. */
export function readWhole({ file, range }: StoredAt): Buffer | undefined {
  return withOpen(file, "r", (fd) => {
    const length = range?.length ?? fstatSync(fd).size;
    return length > WHOLE_LIMIT ? undefined : readRange(fd, range?.offset ?? 0, readingRoom(length));
  });
}

/** Feeds the plain content of a payload to `sink`, and stops as soon as there is more than `size` of it. */
export async function unpackChunks(stored: StoredAt, size: number | undefined, sink: Sink): Promise<void> {
  const limit = Math.min(size ?? Infinity, LIMITS.payload);
  let total = 0;
  const take = (chunk: Buffer): void => {
    total += chunk.length;
    if (total > limit) throw tooLong(limit);
    sink(chunk);
  };
  try {
    const packed = limit <= WHOLE_LIMIT ? readWhole(stored) : undefined;
    if (packed) take(gunzipInto(packed, unpackingRoom(limit)));
    else await unpackStream(stored, take);
  } catch (error) {
    if (hasCode(error, "ERR_BUFFER_TOO_LARGE")) throw tooLong(limit);
    throw hasCode(error, "Z_DATA_ERROR", "Z_BUF_ERROR") ? damagedPayload(messageOf(error)) : error;
  }
}

export function damagedPayload(reason: string): GharialError {
  return new GharialError("bad-payload", `it is damaged: ${reason}`);
}

/** Counts and hashes what it is fed. */
export class Tally {
  size = 0;
  readonly #hash;

  constructor(algorithm: string) {
    this.#hash = createHash(algorithm);
  }

  readonly add: Sink = (chunk) => {
    this.size += chunk.length;
    this.#hash.update(chunk);
  };

  digest(): string {
    return this.#hash.digest("hex");
  }
}

async function unpackStream({ file, range }: StoredAt, sink: Sink): Promise<void> {
  const part = range && { start: range.offset, end: range.offset + Math.max(range.length - 1, 0) };
  // The pipeline would report that it was cut short, in place of the reason.
  let refusal: unknown;
  const drain = async (chunks: AsyncIterable<Buffer>): Promise<void> => {
    for await (const chunk of chunks) {
      try {
        sink(chunk);
      } catch (error) {
        refusal = error;
        throw error;
      }
    }
  };
  const packed = createReadStream(file, { ...part, highWaterMark: MiB });
  await pipeline(packed, createGunzip({ chunkSize: MiB }), drain).catch((error: unknown) => {
    throw refusal ?? error;
  });
}

function tooLong(limit: number): GharialError {
  return damagedPayload(`it unpacks to more than ${formatSize(limit)}`);
}

/** A buffer that is used again and again, since fresh memory for each of thousands of files costs more than reading them. */
export function reusedBuffer(): (size: number) => Buffer {
  let store: ArrayBuffer | undefined;
  return (size) => {
    if (!store) stores.push((store = new ArrayBuffer(0, { maxByteLength: LARGEST_ROOM })));
    if (store.byteLength < size) store.resize(Math.ceil(size / MiB) * MiB);
    return Buffer.from(store, 0, size);
  };
}

/** Gives back to the system what large files made these buffers take. None may be in use. */
export function shrinkBuffers(): void {
  for (const store of stores) store.resize(Math.min(store.byteLength, MiB));
}
