import { gunzipSync, gzipSync } from "node:zlib";
import { nativeFunction } from "../../base/native.js";
import { KiB } from "../../base/size.js";

export const GZIP_LEVEL = 6;
/** What the reference writes: no name, no time, and no word on the system. */
export const GZIP_HEADER = Buffer.from("1f8b08000000000002ff", "hex");

const LIBRARY = "libdeflate.so.0";
const newCompressor = nativeFunction("intptr_t libdeflate_alloc_compressor(int level)", LIBRARY);
const newDecompressor = nativeFunction("intptr_t libdeflate_alloc_decompressor()", LIBRARY);
const compress = nativeFunction("size_t libdeflate_gzip_compress(intptr_t, void *, size_t, void *, size_t)", LIBRARY);
const decompress = nativeFunction(
  "int libdeflate_gzip_decompress(intptr_t, void *, size_t, void *, size_t, void *actualSize)",
  LIBRARY,
);

let compressor: number | undefined;
let decompressor: number | undefined;

/** Compresses a payload: with the system's libdeflate if it has one, which is faster than zlib, into what `roomOf` gives. */
export function gzip(plain: Buffer, roomOf = (size: number): Buffer => Buffer.allocUnsafe(size)): Buffer {
  compressor ??= handleOrZero(() => newCompressor(GZIP_LEVEL));
  const room = roomOf(compressor ? plain.length + (plain.length >> 8) + KiB : 0);
  const size = compressor && compress(compressor, plain, plain.length, room, room.length);
  const packed = size > 0 ? room.subarray(0, size) : gzipSync(plain, { level: GZIP_LEVEL });
  GZIP_HEADER.copy(packed);
  return packed;
}

/** Unpacks what should exactly fill `room`. The result is `room` itself, or whatever came out instead. */
export function gunzipInto(packed: Buffer, room: Buffer): Buffer {
  decompressor ??= handleOrZero(newDecompressor);
  if (decompressor && decompress(decompressor, packed, packed.length, room, room.length, null) === 0) return room;
  return gunzipSync(packed, { maxOutputLength: room.length + 1, chunkSize: room.length + KiB });
}

function handleOrZero(allocate: () => number): number {
  try {
    return allocate();
  } catch {
    return 0;
  }
}
