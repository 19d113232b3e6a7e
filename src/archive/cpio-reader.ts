import { constants } from "node:fs";
import { KiB, roundUp } from "../base/size.js";
import type { ByteReader } from "./bytes.js";
import { damaged, type Entry, type EntryType, fromRaw } from "./entry.js";

interface Header {
  readonly inode: string;
  readonly mode: number;
  readonly uid: number;
  readonly gid: number;
  readonly links: number;
  readonly mtime: number;
  readonly size: number;
  readonly device: readonly [major: number, minor: number];
  readonly nameSize: number;
  /** Names and contents are padded to a multiple of this. */
  readonly alignment: number;
  /** Of the content's bytes, in the one format that has it. */
  readonly sum?: number;
}

const TRAILER = "TRAILER!!!";
const MAX_NAME = 16 * KiB;
const BINARY_MAGIC = 0o070707;

const TYPES: ReadonlyMap<number, EntryType> = new Map([
  [constants.S_IFREG, "file"],
  [constants.S_IFDIR, "folder"],
  [constants.S_IFLNK, "symlink"],
  [constants.S_IFCHR, "character"],
  [constants.S_IFBLK, "block"],
  [constants.S_IFIFO, "fifo"],
]);

export function isCpio(start: Buffer): boolean {
  if (start.length < 6) return false;
  return (
    /^07070[127]/.test(start.toString("latin1", 0, 6)) ||
    [start.readUInt16LE(), start.readUInt16BE()].includes(BINARY_MAGIC)
  );
}

/** Reads the formats newc, crc, odc and bin, up to the trailer. */
export async function* readCpio(bytes: ByteReader): AsyncGenerator<Entry> {
  const origin = bytes.position;
  const aligned = (position: number, { alignment }: Header): number => origin + roundUp(position - origin, alignment);
  const links = new HardLinks();
  for (;;) {
    const header = await readHeader(bytes);
    const { mode, uid, gid, mtime, size, device, nameSize } = header;
    const path = (await readName(bytes, nameSize)).slice(0, -1);
    bytes.skipTo(aligned(bytes.position, header));
    if (path === TRAILER) break;
    const next = aligned(bytes.position + size, header);
    const type = TYPES.get(mode & constants.S_IFMT);
    const common = { path, mode: mode & 0o7777, uid, gid, mtime, size: 0 };
    if (type === "file") {
      const file: Entry = { ...common, type, size, content: () => checkedContent(bytes, header, path) };
      yield* header.links > 1 ? links.add(header.inode, file) : [file];
    } else if (type === "symlink") {
      yield { ...common, type, link: await readName(bytes, size) };
    } else if (type) {
      yield { ...common, type, device };
    } else if ((mode & constants.S_IFMT) !== constants.S_IFSOCK) {
      throw damaged(`${fromRaw(path)} is of an unknown type`);
    }
    bytes.skipTo(next);
  }
  yield* links.empty();
}

/** Some formats give the content with each name of a file, and others only with the last. */
class HardLinks {
  readonly #made = new Map<string, string>();
  readonly #waiting = new Map<string, Entry[]>();

  add(inode: string, file: Entry): Entry[] {
    const first = this.#made.get(inode);
    if (first !== undefined) return [linkTo(first, file)];
    const waiting = this.#waiting.get(inode) ?? [];
    if (file.size === 0) {
      waiting.push(file);
      this.#waiting.set(inode, waiting);
      return [];
    }
    this.#waiting.delete(inode);
    this.#made.set(inode, file.path);
    return [file, ...waiting.map((other) => linkTo(file.path, other))];
  }

  /** The files whose content never came. */
  empty(): Entry[] {
    return [...this.#waiting.values()].flatMap(([first, ...others]) =>
      first ? [{ ...first, content: undefined }, ...others.map((other) => linkTo(first.path, other))] : [],
    );
  }
}

function linkTo(link: string, file: Entry): Entry {
  return { ...file, type: "hardlink", link, size: 0, content: undefined };
}

async function* checkedContent(bytes: ByteReader, { size, sum }: Header, path: string): AsyncGenerator<Buffer> {
  let total = 0;
  for await (const chunk of bytes.take(size)) {
    if (sum !== undefined) total = chunk.reduce((all, byte) => all + byte, total) >>> 0;
    yield chunk;
  }
  if (sum !== undefined && size > 0 && total !== sum) throw damaged(`${fromRaw(path)} does not match its checksum`);
}

async function readName(bytes: ByteReader, size: number): Promise<string> {
  if (size > MAX_NAME) throw damaged(`a name is longer than the limit of ${MAX_NAME} bytes`);
  return (await bytes.read(size)).toString("latin1");
}

async function readHeader(bytes: ByteReader): Promise<Header> {
  const magic = await bytes.read(6);
  if (!isCpio(magic)) throw damaged(`the header at byte ${bytes.position - magic.length} is damaged`);
  const format = magic.toString("latin1");
  if (format === "070707") return oldHeader(await readDigits(bytes, "0o", [6, 6, 6, 6, 6, 6, 6, 11, 6, 11]), 1);
  if (!format.startsWith("07070")) return binaryHeader(Buffer.concat([magic, await bytes.read(20)]));
  const fields = await readDigits(bytes, "0x", Array<number>(13).fill(8));
  const [inode, mode = 0, uid = 0, gid = 0, links = 0, mtime = 0, size = 0, ...rest] = fields;
  const [diskMajor, diskMinor, major = 0, minor = 0, nameSize = 0, sum] = rest;
  const header = { mode, uid, gid, links, mtime, size, nameSize, device: [major, minor] as const, alignment: 4 };
  return { ...header, inode: [diskMajor, diskMinor, inode].join(), sum: format === "070702" ? sum : undefined };
}

/** In words of 16 bits, in the byte order of the machine that wrote it. Times and sizes take two, the high one first. */
function binaryHeader(header: Buffer): Header {
  if (header.readUInt16LE() !== BINARY_MAGIC) header.swap16();
  const word = (index: number): number => header.readUInt16LE(2 * index);
  const long = (index: number): number => word(index) * 0x10000 + word(index + 1);
  return oldHeader([...[1, 2, 3, 4, 5, 6, 7].map(word), long(8), word(10), long(11)], 2);
}

function oldHeader(fields: readonly number[], alignment: number): Header {
  const [disk, inode, mode = 0, uid = 0, gid = 0, links = 0, device = 0, mtime = 0, nameSize = 0, size = 0] = fields;
  return {
    inode: [disk, inode].join(),
    mode,
    uid,
    gid,
    links,
    mtime,
    size,
    nameSize,
    alignment,
    device: [device >> 8, device & 0xff],
  };
}

async function readDigits(bytes: ByteReader, base: "0o" | "0x", widths: readonly number[]): Promise<number[]> {
  const text = (await bytes.read(widths.reduce((sum, width) => sum + width))).toString("latin1");
  let at = 0;
  const numbers = widths.map((width) => Number(base + text.slice(at, (at += width))));
  if (numbers.some(Number.isNaN)) throw damaged("a number in a header is damaged");
  return numbers;
}
