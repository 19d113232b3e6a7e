// An installed disk records its layout in its partition table: each partition's type and name say what it is for.
import { GharialError } from "../base/errors.js";
import { MiB } from "../base/size.js";
import { ARCHITECTURES, HOST } from "../platform/index.js";
import type { Architecture } from "../platform/model.js";
import type { Disk } from "./stack.js";
import type { Partition } from "./table.js";

export type PartitionRole = "biosBoot" | "esp" | "bootPool" | "rootPool";

export const PARTITIONS: Readonly<Record<PartitionRole, { readonly type: string; readonly name: string }>> = {
  biosBoot: { type: "21686148-6449-6e6f-744e-656564454649", name: "gharial-bios" },
  esp: { type: "c12a7328-f81f-11d2-ba4b-00a0c93ec93b", name: "gharial-esp" },
  // A type of our own, so that no other system takes it for its /boot.
  bootPool: { type: "9d3c1f52-7b0e-4a86-b5c4-6768617269a1", name: "gharial-boot" },
  // A disk for another architecture has the type of that one.
  rootPool: { type: HOST.rootPartitionType, name: "gharial-root" },
};

/** On an MBR the pools have Solaris's types, and GRUB's core lies in the gap before the first partition. */
export const MBR_TYPES: Readonly<Partial<Record<PartitionRole, string>>> = {
  esp: "ef",
  bootPool: "be",
  rootPool: "bf",
};

export function gptType(role: PartitionRole, { rootPartitionType }: Architecture): string {
  return role === "rootPool" ? rootPartitionType : PARTITIONS[role].type;
}

/** An MBR does not record the architecture. Its system is taken to have the host's. */
export function architectureOfDisk({ partitions }: Disk): Architecture {
  const root = partitions.find(({ name }) => name === PARTITIONS.rootPool.name);
  return ARCHITECTURES.find(({ rootPartitionType }) => rootPartitionType === root?.type) ?? HOST;
}

/** In bytes. FAT32 needs 65,525 clusters, so the ESP grows with the sector size. */
export function defaultSizes(sectorSize: number = 512): Record<Exclude<PartitionRole, "rootPool">, number> {
  return { biosBoot: MiB, esp: (sectorSize > 512 ? 260 : 64) * MiB, bootPool: 512 * MiB };
}

/** The loader's partitions may be another system's, and so have any name. The pools must have ours. */
export function findPartition(disk: Disk, role: PartitionRole): Partition | undefined {
  const isMbr = disk.scheme === "mbr";
  const types = isMbr ? [MBR_TYPES[role]] : ARCHITECTURES.map((architecture) => gptType(role, architecture));
  const ofType = disk.partitions.filter(({ type }) => types.includes(type));
  const ours = ofType.filter(({ name }) => (isMbr ? role !== "esp" : name === PARTITIONS[role].name));
  if (ours.length <= 1) return ours[0] ?? (role === "rootPool" ? undefined : ofType[0]);
  const numbers = ours.map(({ number }) => number).join(" and ");
  throw new GharialError(
    "ambiguous-partition",
    `partitions ${numbers} of ${disk.path} could each be ${PARTITIONS[role].name}`,
  );
}

/** The block device of the partition, for as long as the disk's stack is open. */
export async function partitionDevice(disk: Disk, role: PartitionRole): Promise<string> {
  const partition = findPartition(disk, role);
  if (partition) return disk.device(partition);
  throw new GharialError("no-pool", `${disk.path} has no partition ${PARTITIONS[role].name}`, {
    hint: "It must be a disk or image that Gharial installed.",
  });
}
