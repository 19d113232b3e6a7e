import { isUtf8 } from "node:buffer";
import { lstatSync, readSync } from "node:fs";
import { hasCode, InputError, unlessMissing } from "./errors.js";
import { withOpen } from "./files.js";
import { formatSize, KiB } from "./size.js";
import type { Tree } from "./tree.js";

export interface DecodedText {
  /** Without a byte-order mark, and with `\n` for every line end. */
  readonly text: string;
  /**
   * The file named no encoding and is not UTF-8. Each byte that made no sense is now U+FFFD:
   * harmless in a comment, but a reader must refuse it in a value.
   */
  readonly lossy: boolean;
}

/** Stands for a path. Unlike opening /dev/stdin, it also works where standard input is a socket. */
export const STANDARD_INPUT = "/dev/stdin";

/** Shared, since most files are far smaller, and a buffer for each would keep the garbage collector busy. */
const readBuffer = Buffer.allocUnsafeSlow(64 * KiB);

/** The one way in for a text file that a person wrote. Errors call it `shownAs`. */
export function readTextFile(path: string, maxBytes: number, shownAs: string = path): DecodedText {
  return decodeText(readBounded(path, maxBytes, shownAs));
}

/** Reads a system's configuration file, if it has one. Errors name the path as that system knows it. */
export function readConfiguration(system: Tree, path: string, maxBytes: number): DecodedText | undefined {
  const file = system.resolve(path);
  const stats = unlessMissing(() => lstatSync(file));
  // A link to /dev/null is the usual way to blank a file, and a pipe would keep us waiting.
  return stats?.isFile() || stats?.isDirectory() ? readTextFile(file, maxBytes, path) : undefined;
}

export function decodeText(bytes: Buffer): DecodedText {
  const wide = decodeWide(bytes);
  const text = (wide ?? bytes.toString("utf8")).replace(/^\uFEFF+/, "").replace(/\r+\n?/g, lineEnds);
  return { text, lossy: wide === undefined && !isUtf8(bytes) };
}

function lineEnds(run: string): string {
  return run.endsWith("\n") ? "\n" : "\n".repeat(run.length);
}

/** UTF-16 and UTF-32 show in their mark, or in the zero bytes of a first character that is ASCII. */
function decodeWide(bytes: Buffer): string | undefined {
  const start = bytes.subarray(0, 4).toString("hex");
  const whole = (unit: number): Buffer => Buffer.from(bytes.subarray(0, bytes.length - (bytes.length % unit)));
  if (/^(fffe0000|..000000)/.test(start)) return decodeUtf32(whole(4));
  if (/^(0000feff|000000..)/.test(start)) return decodeUtf32(whole(4).swap32());
  if (/^(fffe|..00)/.test(start)) return whole(2).toString("utf16le");
  if (/^(feff|00..)/.test(start)) return whole(2).swap16().toString("utf16le");
  return undefined;
}

function decodeUtf32(littleEndian: Buffer): string {
  const points = Array.from({ length: littleEndian.length / 4 }, (_, index) => littleEndian.readUInt32LE(index * 4));
  return points.map((point) => String.fromCodePoint(point > 0x10ffff ? 0xfffd : point)).join("");
}

/** Reads at most `maxBytes`, also from a pipe or a device, whose size is not known beforehand. */
export function readBounded(path: string, maxBytes: number, shownAs: string = path): Buffer {
  const place = { file: shownAs };
  const chunks: Buffer[] = [];
  let total = 0;
  try {
    const read = (fd: number): void => {
      for (let count = 1; count > 0 && total <= maxBytes; total += count) {
        count = readSync(fd, readBuffer);
        chunks.push(Buffer.from(readBuffer.subarray(0, count)));
      }
    };
    if (path === STANDARD_INPUT) read(0);
    else withOpen(path, "r", read);
  } catch (cause) {
    if (hasCode(cause, "ENOENT")) throw new InputError("no-such-file", "there is no such file", { place });
    if (hasCode(cause, "EISDIR")) throw new InputError("unreadable", "this is a folder, not a file", { place });
    throw new InputError("unreadable", "cannot read the file", { place, cause });
  }
  if (total > maxBytes) {
    throw new InputError("too-large", `the file is larger than the limit of ${formatSize(maxBytes)}`, { place });
  }
  return Buffer.concat(chunks);
}
