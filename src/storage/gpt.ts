import { readAt, readNumber, readString, readUuid } from "./bytes.js";
import type { Extent } from "./loop.js";

export interface Partition extends Extent {
  readonly number: number;
  /** GUIDs are in lower case. */
  readonly type: string;
  readonly uuid: string;
  readonly name: string;
}

export interface PartitionTable {
  readonly sectorSize: number;
  readonly partitions: readonly Partition[];
}

const SECTOR_SIZES = [512, 4096];
const UNUSED = "00000000-0000-0000-0000-000000000000";
const MAX_ENTRIES = 1024;
const ENTRY_SIZE = 128;

/** Reads a GPT just far enough to find our partitions. An image does not say its sector size, so both are tried. */
export function readPartitionTable(disk: string): PartitionTable | undefined {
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
    return { sectorSize, partitions };
  }
  return undefined;
}

function readEntry(entry: Buffer, number: number, sectorSize: number): Partition {
  const [first, last] = [readNumber(entry, 32), readNumber(entry, 40)];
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
