import { requireRoot } from "../../base/host.js";
import type { Operation } from "../../base/log.js";
import { settleAll } from "../../base/scope.js";
import { MiB } from "../../base/size.js";
import { readAt } from "../../block/bytes.js";
import { kernelPartitions } from "../../block/table.js";
import { poolTypeWithSignature } from "../../storage/backends.js";
import { examineContent, probeContent } from "./content.js";
import { diskNameOf, diskNames, firmwareBootOrder, readBlockDevice, stableNames } from "./sysfs.js";
import type {
  BlockDevice,
  DiscoveredDisk,
  DiscoveredPartition,
  DiscoveredPool,
  Discovery,
  TableEntry,
} from "./model.js";
import { findGaps, readTable, usableExtent } from "./table.js";
import { importedPool, Usage } from "./usage.js";

export interface DiscoverOptions extends Operation {
  /** Looks at these disks only; by default at all. */
  readonly devices?: readonly string[];
  /** Also looks into file systems, for other systems and boot environments. True by default. */
  readonly deep?: boolean;
}

const AT_ONCE = 8;
const BOOT_CODE_SIZE = 440;

/** Finds disks and what is on them. It opens them only for reading, and mounts nothing. */
export async function discover({ devices, deep = true, log, signal }: DiscoverOptions = {}): Promise<Discovery> {
  const names = devices ? [...new Set(devices.map(diskNameOf))] : diskNames();
  requireRoot("read disks");
  const links = stableNames();
  const usage = new Usage();
  const found: DiscoveredDisk[] = [];
  for (let first = 0; first < names.length; first += AT_ONCE) {
    const batch = names.slice(first, first + AT_ONCE).map((name) => readBlockDevice(name, links));
    found.push(...(await settleAll(batch.map((device) => examineDisk(device, usage, deep, { log, signal })))));
  }
  const bootDisk = (await firmwareBootOrder({ log, signal }))
    .map((id) => found.find(({ table, partitions }) => table?.id === id || partitions.some(({ uuid }) => uuid === id)))
    .find((disk) => disk !== undefined);
  const disks = found.map((disk) => ({ ...disk, bootDisk: disk === bootDisk }));
  return { disks, pools: gatherPools(disks) };
}

async function examineDisk(
  device: BlockDevice,
  usage: Usage,
  deep: boolean,
  operation: Operation,
): Promise<DiscoveredDisk> {
  const inKernel = kernelPartitions(device.name);
  const state = {
    bootDisk: false,
    bootMedium: [device, ...inKernel].some(({ name }) => usage.holdsRunningSystem(name)),
  };
  const start = readStart(device);
  if (start instanceof Error) {
    const damage = `it cannot be read: ${start.message}`;
    return { ...device, ...state, damage, partitions: [], gaps: [], blank: false, bootCode: false, uses: [] };
  }

  const [{ table, entries, damage }, content] = await settleAll([
    readTable(device, operation),
    probeContent(device.path, { offset: 0, size: device.size }, operation),
  ]);
  const examine = async (entry: TableEntry): Promise<DiscoveredPartition> => {
    const name = inKernel.find(({ offset }) => offset === entry.offset)?.name;
    const partition = { ...entry, device: name && `/dev/${name}`, uses: name ? usage.of(name) : [] };
    const probed = entry.kind === "extended" || damage ? undefined : await probeContent(device.path, entry, operation);
    return {
      ...partition,
      uses: [...partition.uses, ...importedPool(probed)],
      content: probed && deep ? await examineContent({ ...device, entries }, entry, probed, operation) : probed,
    };
  };
  const partitions: DiscoveredPartition[] = [];
  for (const entry of entries) partitions.push(await examine(entry));

  // The kernel may still use a partition that the table has lost.
  const stale = inKernel.filter(({ offset }) => !entries.some((entry) => entry.offset === offset));
  const blank = !table && !content && isZero(start);
  const usable = table?.usable ?? (blank ? usableExtent("gpt", device) : undefined);
  return {
    ...device,
    ...state,
    table,
    damage,
    partitions,
    gaps: usable && !damage ? findGaps(usable, entries) : [],
    content,
    blank,
    bootCode: table !== undefined && !isZero(start.subarray(0, BOOT_CODE_SIZE)),
    uses: [...[device, ...stale].flatMap(({ name }) => usage.of(name)), ...importedPool(content)],
  };
}

function readStart({ path, size }: BlockDevice): Buffer | Error {
  try {
    return readAt(path, 0, Math.min(MiB, size));
  } catch (error) {
    if (error instanceof Error) return error;
    throw error;
  }
}

function isZero(bytes: Buffer): boolean {
  return bytes.equals(Buffer.alloc(bytes.length));
}

function gatherPools(disks: readonly DiscoveredDisk[]): DiscoveredPool[] {
  const pools = new Map<string, DiscoveredPool>();
  for (const disk of disks) {
    for (const { content, number } of [{ content: disk.content, number: undefined }, ...disk.partitions]) {
      const type = content && poolTypeWithSignature(content.type);
      if (content?.uuid === undefined || !type) continue;
      const { uuid, label = "", encrypted, environments, unfinished = [] } = content;
      const known = pools.get(uuid);
      pools.set(uuid, {
        name: label,
        type,
        uuid,
        ours: known?.ours === true || environments !== undefined,
        ...(encrypted && { encrypted }),
        environments: [...new Set([...(known?.environments ?? []), ...(environments ?? [])])],
        unfinished: [...new Set([...(known?.unfinished ?? []), ...unfinished])],
        members: [...(known?.members ?? []), { disk: disk.path, partition: number }],
      });
    }
  }
  return [...pools.values()];
}
