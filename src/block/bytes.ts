import { readSync } from "node:fs";
import { withOpen } from "../base/files.js";
import { splitOnce } from "../base/parse.js";

/** Reads from a file or device. What lies past its end reads as zeros. */
export function readAt(path: string, offset: number, length: number): Buffer {
  const bytes = Buffer.alloc(length);
  withOpen(path, "r", (fd) => readSync(fd, bytes, 0, length, offset));
  return bytes;
}

/** A 64-bit little-endian number, exact below 2^53. */
export function readNumber(bytes: Buffer, offset: number): number {
  return bytes.readUInt32LE(offset) + bytes.readUInt32LE(offset + 4) * 2 ** 32;
}

export function readUuid(bytes: Buffer, offset: number): string {
  const hex = bytes.toString("hex", offset, offset + 16);
  return `${hex.slice(0, 8)}-${hex.slice(8, 12)}-${hex.slice(12, 16)}-${hex.slice(16, 20)}-${hex.slice(20)}`;
}

/** A string that ends at its first zero byte, or fills its field. */
export function readString(bytes: Buffer, offset: number, length: number, encoding: BufferEncoding = "utf8"): string {
  return splitOnce(bytes.toString(encoding, offset, offset + length), "\0")[0];
}
