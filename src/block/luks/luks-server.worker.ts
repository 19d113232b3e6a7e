// Serves the plain side of a LUKS device as the one file of a FUSE mount, until that mount ends.
// Arguments: NAME OFFSET SIZE SECTOR-SIZE. The key is on standard input, FUSE is descriptor 3 and the device is 4.
import { createCipheriv, createDecipheriv } from "node:crypto";
import { fdatasyncSync, readFileSync, readSync, writeSync, writevSync } from "node:fs";
import { constants } from "node:os";
import { hasCode } from "../../base/errors.js";
import { nativeFunction } from "../../base/native.js";
import { MiB } from "../../base/size.js";
import { readNumber } from "../bytes.js";

const FUSE = 3;
const DEVICE = 4;
const [name, ...figures] = process.argv.slice(2);
const [offset = 0, size = 0, sectorSize = 512] = figures.map(Number);
const key = readFileSync(0);

/** Numbers and layouts from `linux/fuse.h`, in protocol 7.31. */
const OPCODE = {
  lookup: 1,
  forget: 2,
  getattr: 3,
  open: 14,
  read: 15,
  write: 16,
  statfs: 17,
  release: 18,
  fsync: 20,
  flush: 25,
  init: 26,
  interrupt: 36,
  batchForget: 42,
  fallocate: 43,
};
const REQUEST_HEADER = 40;
const WRITE_HEADER = 40;
const FOLDER_NODE = 1;
const FILE_NODE = 2;
const MAX_WRITE = MiB;
const BIG_WRITES = 1 << 5;
const MAX_PAGES = 1 << 22;
const DIRECT_IO = 1;
const PUNCH_HOLE = 3;
const PR_SET_IO_FLUSHER = 57;
const NOTHING = Buffer.alloc(0);
const { EIO, ENOENT, ENOSPC, ENOSYS, EOPNOTSUPP } = constants.errno;

const fallocate = nativeFunction("int fallocate(int fd, int mode, int64_t offset, int64_t length)");
const prctl = nativeFunction("int prctl(int option, long a, long b, long c, long d)");

/** A reply is its body or an error's number. Some requests get none. */
type Handler = (body: Buffer, node: number) => Buffer | number | undefined;

const HANDLERS: Readonly<Record<number, Handler>> = {
  [OPCODE.init]: () => words(64, { 0: 7, 4: 31, 12: BIG_WRITES | MAX_PAGES, 20: MAX_WRITE, 28: MAX_WRITE / 4096 }),
  [OPCODE.lookup]: (body) =>
    body.toString() === `${name}\0` ? Buffer.concat([words(40, { 0: FILE_NODE }), attributes(FILE_NODE)]) : ENOENT,
  [OPCODE.getattr]: (_, node) => Buffer.concat([Buffer.alloc(16), attributes(node)]),
  [OPCODE.statfs]: () => words(80, { 40: 4096, 44: 255, 48: 4096 }),
  // The file system above has a cache of its own.
  [OPCODE.open]: () => words(16, { 8: DIRECT_IO }),
  [OPCODE.read]: (body) => read(readNumber(body, 8), body.readUInt32LE(16)),
  [OPCODE.write]: (body) => write(readNumber(body, 8), body.subarray(WRITE_HEADER)),
  [OPCODE.fsync]: () => {
    fdatasyncSync(DEVICE);
    return NOTHING;
  },
  [OPCODE.fallocate]: (body) => discard(readNumber(body, 8), readNumber(body, 16), body.readUInt32LE(24)),
  [OPCODE.flush]: () => NOTHING,
  [OPCODE.release]: () => NOTHING,
  [OPCODE.forget]: () => undefined,
  [OPCODE.batchForget]: () => undefined,
  [OPCODE.interrupt]: () => undefined,
};

// When memory is short, the kernel must not make us wait for writes that wait for us.
prctl(PR_SET_IO_FLUSHER, 1, 0, 0, 0);
// A shutdown ends every process before it unmounts what lies above this one.
for (const signal of ["SIGTERM", "SIGHUP", "SIGINT"]) process.on(signal, () => undefined);

const incoming = Buffer.alloc(MAX_WRITE + 4096);
for (;;) {
  try {
    answer(incoming.subarray(0, readSync(FUSE, incoming)));
  } catch (error) {
    if (hasCode(error, "ENODEV", "ECONNABORTED")) break;
    // With ENOENT, the request has been taken back.
    if (!hasCode(error, "EINTR", "ENOENT")) throw error;
  }
}
fdatasyncSync(DEVICE);

function answer(request: Buffer): void {
  const reply = handle(request);
  if (reply === undefined) return;
  const body = typeof reply === "number" ? NOTHING : reply;
  const header = Buffer.alloc(16);
  header.writeUInt32LE(header.length + body.length, 0);
  header.writeInt32LE(typeof reply === "number" ? -reply : 0, 4);
  request.copy(header, 8, 8, 16);
  writevSync(FUSE, [header, body]);
}

function handle(request: Buffer): ReturnType<Handler> {
  const handler = HANDLERS[request.readUInt32LE(4)];
  try {
    return handler ? handler(request.subarray(REQUEST_HEADER), readNumber(request, 16)) : ENOSYS;
  } catch (error) {
    return hasCode(error, "ENOSPC") ? ENOSPC : EIO;
  }
}

function read(position: number, length: number): Buffer {
  const end = Math.min(position + length, size);
  if (end <= position) return NOTHING;
  const start = position - (position % sectorSize);
  return readSectors(start, end).subarray(position - start, end - start);
}

function write(position: number, data: Buffer): Buffer | number {
  const end = position + data.length;
  if (end > size) return ENOSPC;
  const start = position - (position % sectorSize);
  const isWhole = start === position && end % sectorSize === 0;
  const sectors = isWhole ? data : readSectors(start, end).fill(data, position - start, end - start);
  transform(sectors, start, (tweak) => createCipheriv(cipherName(), key, tweak));
  return writeSync(DEVICE, sectors, 0, sectors.length, offset + start) === sectors.length
    ? words(8, { 0: data.length })
    : EIO;
}

/** Keeps an image sparse. As with the kernel's own LUKS, what is discarded then reads as noise. */
function discard(position: number, length: number, mode: number): Buffer | number {
  const start = Math.ceil(position / sectorSize) * sectorSize;
  const end = Math.floor((position + length) / sectorSize) * sectorSize;
  if (mode !== PUNCH_HOLE) return EOPNOTSUPP;
  return end <= start || fallocate(DEVICE, PUNCH_HOLE, offset + start, end - start) === 0 ? NOTHING : EOPNOTSUPP;
}

function readSectors(start: number, end: number): Buffer {
  const sectors = Buffer.allocUnsafe(Math.ceil((end - start) / sectorSize) * sectorSize);
  if (readSync(DEVICE, sectors, 0, sectors.length, offset + start) !== sectors.length) throw new Error("a short read");
  transform(sectors, start, (tweak) => createDecipheriv(cipherName(), key, tweak));
  return sectors;
}

/** In place. `plain64` counts in units of 512 bytes, whatever the size of a sector. */
function transform(
  sectors: Buffer,
  start: number,
  cipherFor: (tweak: Buffer) => { update(data: Buffer): Buffer },
): void {
  const tweak = Buffer.alloc(16);
  for (let at = 0; at < sectors.length; at += sectorSize) {
    tweak.writeUIntLE((start + at) / 512, 0, 6);
    cipherFor(tweak)
      .update(sectors.subarray(at, at + sectorSize))
      .copy(sectors, at);
  }
}

/** XTS takes two keys of AES. */
function cipherName(): string {
  return `aes-${4 * key.length}-xts`;
}

/** A `struct fuse_attr`. */
function attributes(node: number): Buffer {
  const isFolder = node === FOLDER_NODE;
  const bytes = words(88, { 0: node, 60: isFolder ? 0o40700 : 0o100600, 64: 1, 80: 4096 });
  bytes.writeBigUInt64LE(BigInt(isFolder ? 0 : size), 8);
  return bytes;
}

/** A structure of this length with 32-bit values at these offsets. */
function words(length: number, values: Readonly<Record<number, number>>): Buffer {
  const bytes = Buffer.alloc(length);
  for (const [at, value] of Object.entries(values)) bytes.writeUInt32LE(value, Number(at));
  return bytes;
}
