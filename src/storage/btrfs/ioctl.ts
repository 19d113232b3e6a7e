// btrfs is driven through the kernel's interface: `btrfs` would cost a process for each subvolume.
import { basename, dirname } from "node:path";
import { hasCode } from "../../base/errors.js";
import { withOpen } from "../../base/files.js";
import { addressOf } from "../../base/native.js";
import { ioctl } from "../../base/syscalls.js";
import { readNumber, readString, readUuid } from "../../block/bytes.js";

const SUBVOL_CREATE = 0x5000940e;
const SNAP_DESTROY_V2 = 0x5000943f;
const SNAP_CREATE_V2 = 0x50009417;
const SUBVOL_GETFLAGS = 0x80089419;
const SUBVOL_SETFLAGS = 0x4008941a;
const SET_RECEIVED_SUBVOL = 0xc0c89425;
const GET_SUBVOL_INFO = 0x81f8943c;
const TREE_SEARCH_V2 = 0xc0709411;
const INO_LOOKUP = 0xd0009412;
const INO_PATHS = 0xc0389423;
const DEV_INFO = 0xd000941e;
const FS_INFO = 0x8400941f;
const GET_DEV_STATS = 0xc4089434;
const DEV_REPLACE = 0xca289435;
const FORGET_DEV = 0x50009405;
const START_SYNC = 0x80089418;
const WAIT_SYNC = 0x40089416;
const SUBVOL_RDONLY = 2n;
const SUBVOL_SPEC_BY_ID = 16n;
const ARGUMENTS_SIZE = 4096;

export function createSubvolume(path: string): void {
  call(dirname(path), SUBVOL_CREATE, withName(path, 8));
}

/** By its number, since its path may be one that we cannot spell. `folder` is any folder of the file system. */
export function deleteSubvolume(folder: string, id: number): void {
  const args = Buffer.alloc(ARGUMENTS_SIZE);
  args.writeBigUInt64LE(SUBVOL_SPEC_BY_ID, 16);
  args.writeBigUInt64LE(BigInt(id), 56);
  call(folder, SNAP_DESTROY_V2, args);
}

/** A subvolume inside `source` becomes an empty stub in the snapshot. */
export function snapshotSubvolume(source: string, path: string): void {
  withOpen(source, "r", (fd) => {
    const args = withName(path, 56);
    args.writeBigInt64LE(BigInt(fd), 0);
    call(dirname(path), SNAP_CREATE_V2, args);
  });
}

export function isReadOnly(path: string): boolean {
  return (call(path, SUBVOL_GETFLAGS, Buffer.alloc(8)).readBigUInt64LE() & SUBVOL_RDONLY) !== 0n;
}

export function setReadOnly(path: string, readOnly: boolean): void {
  const flags = Buffer.alloc(8);
  flags.writeBigUInt64LE(readOnly ? SUBVOL_RDONLY : 0n);
  call(path, SUBVOL_SETFLAGS, flags);
}

/** Marks a writable subvolume as the copy of one that was sent, as `btrfs receive` does. */
export function setReceivedUuid(path: string, uuid: string): void {
  const args = Buffer.alloc(200);
  args.write(uuid.replaceAll("-", ""), "hex");
  call(path, SET_RECEIVED_SUBVOL, args);
}

export interface SubvolumeIdentity {
  readonly id: number;
  readonly uuid: string;
  /** The uuid of the subvolume that it is a snapshot of. */
  readonly parent: string;
  /** The uuid of the subvolume that it was received from. */
  readonly received: string;
  /** The transaction that made it. */
  readonly born: number;
}

export function identifySubvolume(path: string): SubvolumeIdentity {
  const info = call(path, GET_SUBVOL_INFO, Buffer.alloc(504));
  return {
    id: readNumber(info, 0),
    uuid: readUuid(info, 296),
    parent: readUuid(info, 312),
    received: readUuid(info, 328),
    born: readNumber(info, 352),
  };
}

/** `uuid` can differ from the one on disk, if a copy of the file system was mounted first. */
export function describeFileSystem(path: string): { uuid: string; members: number; highestMember: number } {
  const info = call(path, FS_INFO, Buffer.alloc(1024));
  return { uuid: readUuid(info, 16), members: readNumber(info, 8), highestMember: readNumber(info, 0) };
}

export function devicePath(path: string, id: number): string | undefined {
  const info = Buffer.alloc(ARGUMENTS_SIZE);
  info.writeUInt32LE(id);
  try {
    call(path, DEV_INFO, info);
  } catch (error) {
    if (hasCode(error, "ENODEV")) return undefined;
    throw error;
  }
  return readString(info, 3072, 1024);
}

export type ErrorCounts = Readonly<Record<"write" | "read" | "flush" | "corruption" | "generation", number>>;

export function countErrors(path: string, id: number): ErrorCounts {
  const args = Buffer.alloc(1032);
  args.writeUInt32LE(id, 0);
  args.writeUInt32LE(5, 8);
  try {
    call(path, GET_DEV_STATS, args);
  } catch (error) {
    // A device that has just been added has no counts yet.
    if (!hasCode(error, "ENODEV")) throw error;
  }
  const count = (index: number): number => readNumber(args, 24 + 8 * index);
  return { write: count(0), read: count(1), flush: count(2), corruption: count(3), generation: count(4) };
}

const REPLACE_STATUS = 1;
const REPLACE_FINISHED = 2;

/** When the last `btrfs replace` began, in seconds, if it has been completed. */
export function lastReplacement(path: string): number | undefined {
  const args = Buffer.alloc(2600);
  args.writeUInt32LE(REPLACE_STATUS, 0);
  call(path, DEV_REPLACE, args);
  return readNumber(args, 16) === REPLACE_FINISHED ? readNumber(args, 32) : undefined;
}

/** Makes the kernel forget that it has scanned a device, unless that is mounted. */
export function forgetDevice(device: string): void {
  const args = Buffer.alloc(ARGUMENTS_SIZE);
  args.write(device, 8);
  try {
    call("/dev/btrfs-control", FORGET_DEV, args);
  } catch (error) {
    if (!hasCode(error, "ENOENT", "EBUSY")) throw error;
  }
}

/** Commits the running transaction without waiting for file data, as a sync would. */
export function commitTransaction(path: string): void {
  call(path, WAIT_SYNC, call(path, START_SYNC, Buffer.alloc(8)));
}

/** The path of a folder from the top of its subvolume, with a slash at the end unless it is empty. */
export function folderPath(fd: number, subvolume: number, inode: number): string {
  const args = Buffer.alloc(ARGUMENTS_SIZE);
  args.writeBigUInt64LE(BigInt(subvolume), 0);
  args.writeBigUInt64LE(BigInt(inode), 8);
  ioctl(fd, INO_LOOKUP, args);
  return readString(args, 16, ARGUMENTS_SIZE - 16);
}

const PATHS_HEADER = 16;
/** Not from Node's shared pool, so that its address stays the same. */
const pathResults = Buffer.allocUnsafeSlow(ARGUMENTS_SIZE);

/**
 * The names of an inode in the subvolume of `fd`, with one character for each byte. A file that is deleted has none,
 * and the result is nothing if they do not fit into the 4 KiB that the kernel fills at most.
 */
export function inodePaths(fd: number, inode: number): string[] | undefined {
  const args = Buffer.alloc(56);
  args.writeBigUInt64LE(BigInt(inode), 0);
  args.writeBigUInt64LE(BigInt(pathResults.length), 8);
  args.writeBigUInt64LE(addressOf(pathResults), 48);
  try {
    ioctl(fd, INO_PATHS, args);
  } catch (error) {
    if (hasCode(error, "ENOENT")) return [];
    if (hasCode(error, "ENAMETOOLONG")) return undefined;
    throw error;
  }
  if (pathResults.readUInt32LE(12) > 0) return undefined;
  return Array.from({ length: pathResults.readUInt32LE(8) }, (_, index) => {
    const start = PATHS_HEADER + readNumber(pathResults, PATHS_HEADER + 8 * index);
    return pathResults.toString("latin1", start, pathResults.indexOf(0, start));
  });
}

/** Items of a tree are ordered by these three, in turn. */
export type Key = readonly [object: bigint, type: number, offset: bigint];

export interface Search {
  readonly tree: number;
  readonly from: Key;
  readonly to: Key;
  /** Passes over the parts of the tree that were last written before this transaction. */
  readonly since?: number;
}

/** Is given each item's place in `bytes`, which is reused afterwards. */
export type ItemVisitor = (bytes: Buffer, item: { object: number; type: number; offset: number; at: number }) => void;

export const LAST = 2n ** 64n - 1n;
const SEARCH_HEADER = 112;
const ITEM_HEADER = 32;
const results = Buffer.allocUnsafe(256 * 1024);

/** Visits one batch of items, and returns the key to go on from if there may be more. */
export function searchTree(fd: number, { tree, from, to, since = 0 }: Search, visit: ItemVisitor): Key | undefined {
  results.fill(0, 0, SEARCH_HEADER);
  const fields = [BigInt(tree), from[0], to[0], from[2], to[2], BigInt(since), LAST];
  for (const [index, value] of fields.entries()) results.writeBigUInt64LE(value, index * 8);
  results.writeUInt32LE(from[1], 56);
  results.writeUInt32LE(to[1], 60);
  results.writeUInt32LE(0xffffffff, 64);
  results.writeUInt32LE(results.length - SEARCH_HEADER, 104);
  ioctl(fd, TREE_SEARCH_V2, results);

  let last: number | undefined;
  let header = SEARCH_HEADER;
  for (let left = results.readUInt32LE(64); left > 0; left--) {
    const object = readNumber(results, header + 8);
    const offset = readNumber(results, header + 16);
    visit(results, { object, offset, type: results.readUInt32LE(header + 24), at: header + ITEM_HEADER });
    last = header;
    header += ITEM_HEADER + results.readUInt32LE(header + 28);
  }
  if (last === undefined) return undefined;
  const object = results.readBigUInt64LE(last + 8);
  const offset = results.readBigUInt64LE(last + 16);
  const type = results.readUInt32LE(last + 24);
  return offset === LAST ? [object, type + 1, 0n] : [object, type, offset + 1n];
}

function call(path: string, request: number, args: Buffer): Buffer {
  withOpen(path, "r", (fd) => ioctl(fd, request, args));
  return args;
}

function withName(path: string, offset: number): Buffer {
  const args = Buffer.alloc(ARGUMENTS_SIZE);
  args.write(basename(path), offset);
  return args;
}
