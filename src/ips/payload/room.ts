import { MiB } from "../../base/size.js";

/** Content up to this size is handled in one piece, which is much the fastest way. */
export const WHOLE_LIMIT = 32 * MiB;
/** Compressing can make content a little larger. */
const LARGEST_ROOM = WHOLE_LIMIT + MiB;

const stores: ArrayBuffer[] = [];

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
