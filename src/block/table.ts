import { readdirSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { unlessMissing } from "../base/errors.js";
import { readAt, readNumber, readString, readUuid } from "./bytes.js";
import { type Extent, isPartitionFolder, type Layer, SYSFS_SECTOR, sysfsFolder, sysfsNumber } from "./device.js";

export interface Partition extends Extent {
  readonly number: number;
  /** In lower case: a GUID, or on an MBR two hexadecimal digits. */
  readonly type: string;
  /** As in `PARTUUID=`. */
  readonly uuid: string;
  readonly name: string;
}

export interface PartitionTable {
  readonly scheme: "gpt" | "mbr";
  readonly sectorSize: number;
  readonly partitions: readonly Partition[];
}

const SECTOR_SIZES = [512, 4096];
const UNUSED = "00000000-0000-0000-0000-000000000000";
const MAX_ENTRIES = 1024;
const PROTECTIVE = "ee";
const ENTRY_SIZE = 128;

/** The kernel's own device for a partition, where the kernel has read the same table as we have. */
export const partitionLayer: Layer = {
  open({ path, extent }) {
    const disk = sysfsFolder(path);
    if (disk === undefined || !extent) return undefined;
    const match = kernelPartitions(basename(disk)).find(
      ({ offset, size }) => offset === extent.offset && size === extent.size,
    );
    return match && join("/dev", match.name);
  },
  parentOf(folder) {
    if (!isPartitionFolder(folder)) return undefined;
    return { path: join("/dev", basename(dirname(folder))), offset: sysfsNumber(folder, "start") * SYSFS_SECTOR };
  },
};

/** The partitions that the kernel has devices for. `diskName` is the kernel's name, such as `sda`. */
export function kernelPartitions(diskName: string): (Extent & { readonly name: string })[] {
  const disk = join("/sys/class/block", diskName);
  const names = (unlessMissing(() => readdirSync(disk)) ?? []).filter((name) => name.startsWith(diskName));
  const bytes = (name: string, attribute: string): number => sysfsNumber(join(disk, name), attribute) * SYSFS_SECTOR;
  return names.map((name) => ({ name, offset: bytes(name, "start"), size: bytes(name, "size") }));
}

/** Reads a table just far enough to find our partitions. An MBR does not show the sector size that it was made for. */
export function readPartitionTable(disk: string, sectorSize: number = 512): PartitionTable | undefined {
  const slots = readSlots(disk, 0);
  // What an MBR replaced may still lie behind it.
  if (slots.length > 0 && slots.every(({ type }) => type !== PROTECTIVE)) return readMbr(disk, slots, sectorSize);
  return readGpt(disk);
}

interface Slot {
  readonly index: number;
  readonly type: string;
  readonly start: number;
  readonly sectors: number;
}

function readMbr(disk: string, primaries: readonly Slot[], sectorSize: number): PartitionTable {
  const id = readAt(disk, 440, 4).reverse().toString("hex");
  const describe = ({ type, start, sectors }: Slot, number: number, base: number = 0): Partition => ({
    number,
    type,
    name: "",
    uuid: `${id}-${number.toString(16).padStart(2, "0")}`,
    offset: (base + start) * sectorSize,
    size: sectors * sectorSize,
  });
  const partitions = primaries.map((slot) => describe(slot, slot.index + 1));
  // Logical partitions form a chain, each behind a record of its own.
  const extended = primaries.find(isExtended)?.start;
  let record = extended;
  let number = 5;
  for (let links = 0; extended !== undefined && record !== undefined && links < MAX_ENTRIES; links++) {
    const slots = readSlots(disk, record * sectorSize);
    const logical = slots.find((slot) => !isExtended(slot));
    const next = slots.find(isExtended);
    if (logical) partitions.push(describe(logical, number++, record));
    record = next && extended + next.start;
  }
  return { scheme: "mbr", sectorSize, partitions };
}

function readSlots(disk: string, offset: number): Slot[] {
  const sector = readAt(disk, offset, 512);
  if (sector.readUInt16BE(510) !== 0x55aa) return [];
  const slots = [0, 1, 2, 3].map((index) => {
    const slot = sector.subarray(446 + 16 * index);
    return { index, type: slot.toString("hex", 4, 5), start: slot.readUInt32LE(8), sectors: slot.readUInt32LE(12) };
  });
  return slots.filter(({ sectors }) => sectors > 0);
}

function isExtended({ type }: Slot): boolean {
  return ["05", "0f", "85"].includes(type);
}

/** An image does not say its sector size, so both are tried. */
function readGpt(disk: string): PartitionTable | undefined {
  for (const sectorSize of SECTOR_SIZES) {
    const header = readAt(disk, sectorSize, 92);
    if (header.toString("latin1", 0, 8) !== "EFI PART" || header.readUInt32LE(84) !== ENTRY_SIZE) continue;
    const count = Math.min(header.readUInt32LE(80), MAX_ENTRIES);
    const entries = readAt(disk, header.readUInt32LE(72) * sectorSize, count * ENTRY_SIZE);
    const partitions: Partition[] = [];
    for (let index = 0; index < count; index++) {
      const entry = entries.subarray(index * ENTRY_SIZE);
      if (readUuid(entry, 0) !== UNUSED) partitions.push(readEntry(entry, index + 1, sectorSize));
    }
    return { scheme: "gpt", sectorSize, partitions };
  }
  return undefined;
}

function readEntry(entry: Buffer, number: number, sectorSize: number): Partition {
  const first = readNumber(entry, 32);
  const last = readNumber(entry, 40);
  return {
    number,
    type: readGuid(entry, 0),
    uuid: readGuid(entry, 16),
    name: readString(entry, 56, 72, "utf16le"),
    offset: first * sectorSize,
    size: (last - first + 1) * sectorSize,
  };
}

/** The first three groups of a GUID are little-endian. */
function readGuid(entry: Buffer, offset: number): string {
  const bytes = Buffer.from(entry.subarray(offset, offset + 16));
  bytes.subarray(0, 4).reverse();
  bytes.subarray(4, 8).swap16();
  return readUuid(bytes, 0);
}
