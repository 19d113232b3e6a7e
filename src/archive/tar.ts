// The layout of a tar header, and the reader of tar archives.
import { splitOnce } from "../base/parse.js";
import { formatSize, MiB, roundUp } from "../base/size.js";
import type { ByteReader } from "./bytes.js";
import { damaged, type Entry, type EntryType, fromRaw, type PaxRecord } from "./entry.js";

export const BLOCK = 512;

export type Field = readonly [start: number, length: number];

export const FIELDS = {
  name: [0, 100],
  mode: [100, 8],
  uid: [108, 8],
  gid: [116, 8],
  size: [124, 12],
  mtime: [136, 12],
  checksum: [148, 8],
  flag: [156, 1],
  link: [157, 100],
  magic: [257, 8],
  major: [329, 8],
  minor: [337, 8],
  prefix: [345, 155],
} as const satisfies Record<string, Field>;

export const POSIX_MAGIC = "ustar\u000000";

export const FLAGS: Readonly<Record<EntryType, string>> = {
  file: "0",
  hardlink: "1",
  symlink: "2",
  character: "3",
  block: "4",
  folder: "5",
  fifo: "6",
};

/** The field of the sum itself counts as spaces. */
export function checksumOf(header: Buffer): number {
  const [start, length] = FIELDS.checksum;
  let sum = length * " ".charCodeAt(0);
  for (let at = 0; at < start; at++) sum += header[at] ?? 0;
  for (let at = start + length; at < BLOCK; at++) sum += header[at] ?? 0;
  return sum;
}

/** Of all the headers of one entry. */
const MAX_METADATA = 4 * MiB;
const END = Buffer.alloc(BLOCK);
const KEPT_RECORDS = /^(mtime$|SCHILY\.(xattr|acl)\.|GNU\.sparse\.(?!name$))/;

const TYPES: ReadonlyMap<string, EntryType> = new Map([
  ...Object.entries(FLAGS).map(([type, flag]) => [flag, type as EntryType] as const),
  // From before POSIX, contiguous, sparse, and a folder in an incremental dump.
  ...Object.entries({ "": "file", "7": "file", S: "file", D: "folder" } as const),
]);

export function isTar(start: Buffer): boolean {
  return start.length === BLOCK && (start.equals(END) || hasSoundChecksum(start));
}

/** Reads ustar, pax and GNU's format. */
export async function* readTar(bytes: ByteReader): AsyncGenerator<Entry> {
  let global: PaxRecord[] = [];
  let records: PaxRecord[] = [];
  for (let start = bytes.position; ; ) {
    const header = await bytes.read(BLOCK);
    if (header.equals(END)) return;
    if (!hasSoundChecksum(header)) throw damaged(`the header at byte ${bytes.position - BLOCK} is damaged`);
    const flag = textAt(header, FIELDS.flag);
    if (!["x", "X", "g", "L", "K", "V"].includes(flag)) {
      if (flag === "S") records.push(...(await readSparseMap(header, bytes)));
      const { entry, stored } = toEntry(header, [...global, ...records], bytes);
      start = bytes.position + roundUp(stored, BLOCK);
      yield entry;
      bytes.skipTo(start);
      records = [];
      continue;
    }
    const size = checkedCount(numberAt(header, FIELDS.size));
    if (bytes.position + size - start > MAX_METADATA) throw tooMuchMetadata();
    const data = (await bytes.read(roundUp(size, BLOCK))).toString("latin1", 0, size);
    if (flag === "g") global = parseRecords(data);
    else if (flag === "L" || flag === "K") records.push([flag === "L" ? "path" : "linkpath", splitOnce(data, "\0")[0]]);
    else if (flag !== "V") records = records.concat(parseRecords(data));
  }
}

function toEntry(header: Buffer, records: readonly PaxRecord[], bytes: ByteReader): { entry: Entry; stored: number } {
  const given = new Map(records);
  const numberOf = (key: "size" | "uid" | "gid"): number =>
    checkedCount(given.has(key) ? Number(given.get(key)) : numberAt(header, FIELDS[key]));
  const prefix =
    header.toString("latin1", FIELDS.magic[0], FIELDS.magic[0] + FIELDS.magic[1]) === POSIX_MAGIC
      ? textAt(header, FIELDS.prefix)
      : "";
  const path =
    given.get("GNU.sparse.name") ?? given.get("path") ?? (prefix && `${prefix}/`) + textAt(header, FIELDS.name);
  const flag = textAt(header, FIELDS.flag);
  const kind = TYPES.get(flag);
  if (!kind) throw damaged(`${fromRaw(path)} is of the unknown type "${flag}"`);
  const type = kind === "file" && path.endsWith("/") ? "folder" : kind;
  const stored = kind === "file" || flag === "D" ? numberOf("size") : 0;
  const isDevice = type === "character" || type === "block";
  const entry: Entry = {
    path,
    type,
    mode: numberAt(header, FIELDS.mode) & 0o7777,
    uid: numberOf("uid"),
    gid: numberOf("gid"),
    mtime: numberAt(header, FIELDS.mtime),
    link:
      type === "symlink" || type === "hardlink" ? (given.get("linkpath") ?? textAt(header, FIELDS.link)) : undefined,
    device: isDevice ? [numberAt(header, FIELDS.major), numberAt(header, FIELDS.minor)] : undefined,
    records: records.filter(([key]) => KEPT_RECORDS.test(key)),
    size: type === "file" ? stored : 0,
    content: type === "file" ? () => bytes.take(stored) : undefined,
  };
  return { entry, stored };
}

/** Each is `LENGTH KEY=VALUE\n`, and the length counts all of it. */
function parseRecords(data: string): PaxRecord[] {
  const records: PaxRecord[] = [];
  for (let at = 0; at < data.length && data[at] !== "\0"; ) {
    const space = data.indexOf(" ", at);
    const equals = data.indexOf("=", at);
    const end = at + Number(data.slice(at, space));
    if (!(at < space && space < equals && equals < end && data[end - 1] === "\n"))
      throw damaged("an extended header is damaged");
    records.push([data.slice(space + 1, equals), data.slice(equals + 1, end - 1)]);
    at = end;
  }
  return records;
}

/** GNU's own format has pairs of offset and length in the header, and more in blocks that follow it. */
async function readSparseMap(header: Buffer, bytes: ByteReader): Promise<PaxRecord[]> {
  const numbers: number[] = [];
  const limit = bytes.position + MAX_METADATA;
  for (let [block, first, last] = [header, 386, 482]; ; [block, first, last] = [await bytes.read(BLOCK), 0, 504]) {
    if (bytes.position > limit) throw tooMuchMetadata();
    for (let at = first; at < last && block[at] !== 0; at += 12) numbers.push(numberAt(block, [at, 12]));
    if (block[last] === 0) break;
  }
  return [
    ["GNU.sparse.size", String(numberAt(header, [483, 12]))],
    ["GNU.sparse.numblocks", String(numbers.length / 2)],
    ["GNU.sparse.map", numbers.join(",")],
  ];
}

function hasSoundChecksum(header: Buffer): boolean {
  return Number.parseInt(textAt(header, FIELDS.checksum), 8) === checksumOf(header);
}

function textAt(header: Buffer, [start, length]: Field): string {
  const end = header.indexOf(0, start);
  return header.toString("latin1", start, end === -1 ? start + length : Math.min(end, start + length));
}

/** Octal, or binary in two's complement if the first bit is set. */
function numberAt(header: Buffer, field: Field): number {
  const [start, length] = field;
  if (header.readInt8(start) < 0)
    return Number(BigInt.asIntN(8 * length - 1, BigInt(`0x${header.toString("hex", start, start + length)}`)));
  return checkedCount(Number(`0o0${textAt(header, field).trim()}`));
}

function checkedCount(value: number): number {
  if (!Number.isSafeInteger(value) || value < 0) throw damaged("a number in a header is damaged");
  return value;
}

function tooMuchMetadata(): Error {
  return damaged(`an entry's headers are larger than the limit of ${formatSize(MAX_METADATA)}`);
}
