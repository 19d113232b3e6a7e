// Every device of a pool starts with a label that describes the pool. It can be read without ZFS.
import { fstatSync } from "node:fs";
import { withOpen } from "../../base/files.js";
import { KiB } from "../../base/size.js";
import { ioctl } from "../../base/syscalls.js";
import { readAt } from "../../block/bytes.js";

export interface Label {
  readonly name: string;
  /** In decimal, as ZFS shows it. */
  readonly guid: string;
  /** Nobody has exported it since it was last imported. */
  readonly isActive: boolean;
  /** Of the system that imported it last; 0 if that had none. */
  readonly hostId: number;
  readonly deviceGuid: string;
  /** How many devices its group has: 2 in half of a mirror. */
  readonly members: number;
}

type Fields = Map<string, string | bigint>;

/** The first two of the four copies. */
const COPIES = [16 * KiB, 272 * KiB];
const LENGTH = 112 * KiB;
const XDR = 1;
const UINT64 = 8;
const STRING = 9;
const LIST = 19;
const LISTS = 20;
const ACTIVE = 0n;
const DESTROYED = 2n;
const BLKFLSBUF = 0x1261;

/** Nothing for a spare or a cache device, which name no pool. */
export function readLabel(device: string): Label | undefined {
  // ZFS writes past the kernel's cache of the device.
  withOpen(device, "r", (fd) => fstatSync(fd).isBlockDevice() && ioctl(fd, BLKFLSBUF));
  for (const offset of COPIES) {
    const label = parseLabel(readAt(device, offset, LENGTH));
    if (label) return label;
  }
  return undefined;
}

export function parseLabel(bytes: Buffer): Label | undefined {
  if (bytes[0] !== XDR) return undefined;
  const fields = parseFields(bytes.subarray(4));
  const [name, guid, state, hostId = 0n] = ["name", "pool_guid", "state", "hostid"].map((key) => fields.get(key));
  if (typeof name !== "string" || typeof guid !== "bigint" || state === DESTROYED) return undefined;
  return {
    name,
    guid: String(guid),
    isActive: state === ACTIVE,
    hostId: Number(hostId),
    deviceGuid: String(fields.get("guid")),
    members: Number(fields.get("vdev_tree.children") ?? 1),
  };
}

/**
 * Reads a name-value list in XDR, in which each pair starts with its own length. It keeps the numbers and strings,
 * those of the lists one level down as `LIST.NAME`, and for an array of lists its length.
 */
function parseFields(list: Buffer, prefix: string = ""): Fields {
  const fields: Fields = new Map();
  for (let at = 8; at + 12 <= list.length; ) {
    const pair = list.subarray(at, at + list.readUInt32BE(at));
    const nameLength = pair.length >= 12 ? pair.readUInt32BE(8) : Infinity;
    const start = 12 + Math.ceil(nameLength / 4) * 4 + 8;
    if (start > pair.length) break;
    const name = prefix + pair.toString("utf8", 12, 12 + nameLength);
    const type = pair.readUInt32BE(start - 8);
    const value = pair.subarray(start);
    if (type === UINT64 && value.length >= 8) fields.set(name, value.readBigUInt64BE());
    if (type === STRING && value.length >= 4) fields.set(name, value.toString("utf8", 4, 4 + value.readUInt32BE()));
    if (type === LISTS) fields.set(name, BigInt(pair.readUInt32BE(start - 4)));
    if (type === LIST && prefix === "") for (const field of parseFields(value, `${name}.`)) fields.set(...field);
    at += pair.length;
  }
  return fields;
}
