import { closeSync, fstatSync, fsyncSync, openSync, unlinkSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { BLOCK, checksumOf, FIELDS, POSIX_MAGIC } from "../../archive/tar.js";
import { GharialError, hasCode } from "../../base/errors.js";
import { syncPath, withOpen } from "../../base/files.js";
import { matchAllGroups } from "../../base/parse.js";
import { KiB, roundUp } from "../../base/size.js";
import { renameNoReplace } from "../../base/syscalls.js";
import { draftName, readRange, statIfPresent } from "../disk.js";
import { readChunks, type StoredAt } from "../payload/content.js";
import { gzip } from "../payload/gzip.js";

const INDEX = "pkg5.index.0.gz";
const LONGEST_HEADER = 64 * KiB;

export type Range = NonNullable<StoredAt["range"]>;

export interface Member {
  readonly name: string;
  readonly content: Buffer | StoredAt;
}

/**
 * Where each file of a p5p archive lies. It hops from header to header, which serves a plain tar file too.
 * Tar libraries read a stream and cannot tell offsets, and offsets are the point of this format.
 */
export function listArchive(file: string): Map<string, Range> {
  const members = new Map<string, Range>();
  withOpen(file, "r", (fd) => {
    const end = fstatSync(fd).size;
    let extended: Partial<Record<string, string>> = {};
    for (let at = 0; at < end; ) {
      const header = readRange(fd, at, Buffer.alloc(BLOCK));
      if (header.length === BLOCK && header.every((byte) => byte === 0)) return;
      const type = fieldOf(header, "flag");
      const range = { offset: at + BLOCK, length: Number(extended.size ?? parseInt(fieldOf(header, "size"), 8)) };
      const isSound = header.length === BLOCK && checksumOf(header) === parseInt(fieldOf(header, "checksum"), 8);
      if (!isSound || !(range.length >= 0 && range.offset + range.length <= end)) {
        throw new GharialError("bad-archive", `${file} is not a p5p archive, or is damaged at byte ${at}`);
      }
      const text = (): string =>
        readRange(fd, range.offset, Buffer.alloc(Math.min(range.length, LONGEST_HEADER))).toString();
      if (type === "0" || type === "") members.set((extended.path ?? nameIn(header)).replace(/^\.\//, ""), range);
      if (type === "L") extended = { path: text().replace(/\0.*/s, "") };
      else extended = type === "x" ? parseRecords(text()) : {};
      at = range.offset + roundUp(range.length, BLOCK);
    }
  });
  return members;
}

/** Writes a new p5p archive: a pax file whose first member tells where the others are. */
export function writeArchive(file: string, members: readonly Member[]): void {
  let offset = 0;
  const lines = members.map((member) => {
    const size = sizeOf(member);
    const entrySize = headersFor(member.name, size).length + roundUp(size, BLOCK);
    offset += entrySize;
    return `${[member.name, offset - entrySize, entrySize, size, "0"].join("\0")}\0\n`;
  });
  const index = { name: INDEX, content: gzip(Buffer.from(lines.join(""))) };
  const draft = draftName(file);
  const fd = openSync(draft, "wx");
  try {
    writeMember(fd, index, { comment: "pkg5.archive.version.0" });
    for (const member of members) writeMember(fd, member);
    writeFileSync(fd, Buffer.alloc(2 * BLOCK));
    fsyncSync(fd);
    renameNoReplace(draft, file);
  } catch (error) {
    unlinkSync(draft);
    throw hasCode(error, "EEXIST") ? archiveExists(file) : error;
  } finally {
    closeSync(fd);
  }
  syncPath(dirname(file));
}

export function archiveExists(file: string): GharialError {
  return new GharialError("exists", `${file} exists already, and an archive cannot be added to`);
}

function writeMember(fd: number, member: Member, records?: Record<string, string>): void {
  const size = sizeOf(member);
  writeFileSync(fd, headersFor(member.name, size, records));
  if (Buffer.isBuffer(member.content)) writeFileSync(fd, member.content);
  else readChunks(member.content, (chunk) => writeFileSync(fd, chunk));
  writeFileSync(fd, Buffer.alloc(roundUp(size, BLOCK) - size));
}

function sizeOf({ content }: Member): number {
  return Buffer.isBuffer(content) ? content.length : (content.range?.length ?? statIfPresent(content.file)?.size ?? 0);
}

/** What does not fit in a plain header goes into an extended one before it. */
function headersFor(name: string, size: number, given: Record<string, string> = {}): Buffer {
  const fits = size < 8 ** 11;
  const records = { ...given, ...(name.length > 100 && { path: name }), ...(!fits && { size: String(size) }) };
  const text = Object.entries(records).map(formatRecord).join("");
  const plain = makeHeader(name, fits ? size : 0, "0");
  if (text === "") return plain;
  const body = Buffer.from(text.padEnd(roundUp(text.length, BLOCK), "\0"));
  return Buffer.concat([makeHeader("././@PaxHeader", text.length, "x"), body, plain]);
}

function makeHeader(name: string, size: number, type: string): Buffer {
  const header = Buffer.alloc(BLOCK);
  const put = (field: keyof typeof FIELDS, value: string | number): void => {
    const [offset, width] = FIELDS[field];
    header.write(typeof value === "string" ? value : value.toString(8).padStart(width - 1, "0"), offset, width);
  };
  put("name", name);
  put("mode", 0o644);
  put("size", size);
  put("flag", type);
  put("magic", POSIX_MAGIC);
  put("checksum", checksumOf(header));
  return header;
}

/** A record starts with its own length, those digits included. */
function formatRecord([key, value]: [string, string]): string {
  const rest = ` ${key}=${value}\n`;
  const digits = String(rest.length + String(rest.length).length).length;
  return `${rest.length + digits}${rest}`;
}

function parseRecords(text: string): Record<string, string> {
  return Object.fromEntries(matchAllGroups(text, /^\d+ (\w+)=(.*)$/gm, 2).map(([key, value]) => [key, value]));
}

function nameIn(header: Buffer): string {
  const isPosix = header.toString("latin1", 257, 263) === "ustar\0";
  return [isPosix ? fieldOf(header, "prefix") : "", fieldOf(header, "name")].filter(Boolean).join("/");
}

function fieldOf(header: Buffer, field: keyof typeof FIELDS): string {
  const [offset, width] = FIELDS[field];
  return header.toString("utf8", offset, offset + width).replace(/\0.*/s, "");
}
