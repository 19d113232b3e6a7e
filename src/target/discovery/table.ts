import * as z from "zod/mini";
import { parseJson } from "../../base/json.js";
import type { Operation } from "../../base/log.js";
import { run } from "../../base/run.js";
import { MiB } from "../../base/size.js";
import type { Extent } from "../../block/device.js";
import type { BlockDevice, Gap, Table, TableEntry } from "./model.js";

const sfdiskPartition = z.object({
  node: z.string(),
  start: z.number(),
  size: z.number(),
  type: z.string(),
  uuid: z.optional(z.string()),
  name: z.optional(z.string()),
});
const sfdiskTable = z.object({
  label: z.string(),
  id: z.optional(z.string()),
  firstlba: z.optional(z.number()),
  partitions: z.optional(z.array(sfdiskPartition)),
});

export interface TableReading {
  readonly table?: Table;
  readonly entries: readonly TableEntry[];
  readonly damage?: string;
}

const EXTENDED_TYPES = ["0x05", "0x0f", "0x85"];
const GPT_ENTRIES_SIZE = 128 * 128;
/** A disk that has grown since its table was written is sound. */
const HARMLESS = /not on the end of the device|PMBR size mismatch|will be corrected|not in disk order/;

export async function readTable(device: BlockDevice, operation: Operation): Promise<TableReading> {
  const { status, stdout, stderr } = await run("sfdisk", ["--json", device.path], { ...operation, accept: "any" });
  if (status !== 0) {
    return { entries: [], damage: stderr.includes("not contain a recognized") ? undefined : stderr };
  }
  // Some versions print their warnings ahead of the JSON.
  const warnings = stdout.slice(0, stdout.indexOf("{"));
  const json = stdout.slice(warnings.length);
  const found = parseJson(json, z.object({ partitiontable: sfdiskTable }), "the output of `sfdisk`").partitiontable;
  if (!["gpt", "dos"].includes(found.label)) return { entries: [], damage: `its table is of type ${found.label}` };

  const type = found.label === "gpt" ? "gpt" : "mbr";
  const id = (found.id ?? "").toLowerCase().replace(/^0x/, "");
  const table = { type, id, usable: usableExtent(type, device, found.firstlba) } as const;
  const entries = toEntries(found, table, device.sectorSize);
  const complaint = `${warnings}\n${stderr}`.split("\n").find((line) => line.trim() !== "" && !HARMLESS.test(line));
  return { table, entries, damage: complaint ?? inconsistency(entries, device) };
}

export function usableExtent(
  type: Table["type"],
  { size, sectorSize }: Pick<BlockDevice, "size" | "sectorSize">,
  firstSector: number = 0,
): Extent {
  const offset = Math.max(firstSector * sectorSize, type === "gpt" ? 2 * sectorSize + GPT_ENTRIES_SIZE : sectorSize);
  const end = type === "gpt" ? size - sectorSize - GPT_ENTRIES_SIZE : Math.min(size, 2 ** 32 * sectorSize);
  return { offset, size: end - offset };
}

/** The stretches of at least 1 MiB that no partition occupies. */
export function findGaps(usable: Extent, entries: readonly Pick<TableEntry, "offset" | "size" | "kind">[]): Gap[] {
  const between = (outer: Extent, inner: readonly Extent[], logical: boolean): Gap[] => {
    let position = outer.offset;
    const stops = [...inner.toSorted((a, b) => a.offset - b.offset), { offset: endOf(outer), size: 0 }];
    return stops.flatMap((stop) => {
      const gap = { offset: position, size: stop.offset - position, logical };
      position = Math.max(position, endOf(stop));
      return gap.size >= MiB ? [gap] : [];
    });
  };
  const logicals = entries.filter(({ kind }) => kind === "logical");
  const outer = entries.filter(({ kind }) => kind !== "logical");
  const inExtended = outer.flatMap((entry) => (entry.kind === "extended" ? between(entry, logicals, true) : []));
  return [...between(usable, outer, false), ...inExtended].sort((a, b) => a.offset - b.offset);
}

export function endOf({ offset, size }: Extent): number {
  return offset + size;
}

export function overlap(a: Extent, b: Extent): boolean {
  return a.offset < endOf(b) && b.offset < endOf(a);
}

function toEntries({ partitions = [] }: z.infer<typeof sfdiskTable>, table: Table, sectorSize: number): TableEntry[] {
  return partitions.map(({ node, start, size, type, uuid = "", name = "" }) => {
    const number = Number(/\d+$/.exec(node)?.[0]);
    const common = { number, name, offset: start * sectorSize, size: size * sectorSize };
    if (table.type === "gpt") return { ...common, type: type.toLowerCase(), uuid: uuid.toLowerCase(), kind: "primary" };
    const code = `0x${type.toLowerCase().padStart(2, "0")}`;
    const outer = EXTENDED_TYPES.includes(code) ? "extended" : "primary";
    const partUuid = `${table.id}-${number.toString(16).padStart(2, "0")}`;
    return { ...common, type: code, uuid: partUuid, kind: number > 4 ? "logical" : outer };
  });
}

function inconsistency(entries: readonly TableEntry[], { size }: BlockDevice): string | undefined {
  if (entries.some(({ type }) => type === "0xee")) {
    return "it is marked as GPT, but no GPT can be read; it may have been written for another sector size";
  }
  const outside = entries.find((entry) => endOf(entry) > size);
  if (outside) return `partition ${outside.number} ends beyond the disk`;
  const inOrder = entries.filter(({ kind }) => kind !== "extended").sort((a, b) => a.offset - b.offset);
  const clash = inOrder.find((entry, index) => inOrder.slice(0, index).some((other) => overlap(entry, other)));
  return clash && `partition ${clash.number} overlaps another`;
}
