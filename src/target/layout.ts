import { formatSize, GiB, MiB, parseSize, roundUp } from "../base/size.js";
import { defaultSizes, type PartitionRole } from "../boot/partitions.js";
import type { Target } from "../manifest/schema/target.js";

export const DEFAULT_IMAGE_SIZE = 8 * GiB;

export interface PlannedPartition {
  readonly role: PartitionRole;
  /** In bytes. */
  readonly offset: number;
  readonly size: number;
}

export interface Layout {
  readonly size: number;
  readonly partitions: readonly PlannedPartition[];
}

const ALIGNMENT = MiB;
/** A kernel and a generic initramfs, twice, so that an update fits beside the running system. */
export const LEAST_BOOT_POOL = 192 * MiB;

/** The root pool comes last and takes the rest, so that it can grow with the disk. */
export function planLayout(target: Target, size: number): Layout {
  const sizes = fixedSizes(target);
  let offset = ALIGNMENT;
  const fixed = (["biosBoot", "esp", "bootPool"] as const).map((role) => {
    const partition = { role, offset, size: sizes[role] };
    offset += partition.size;
    return partition;
  });
  const whole = size - (size % ALIGNMENT);
  // The second copy of the partition table lies at the very end.
  return { size: whole, partitions: [...fixed, { role: "rootPool", offset, size: whole - offset - ALIGNMENT }] };
}

/** The least disk that holds software of `installedSize` bytes, and has room to run it. */
export function leastDiskSize(target: Target, installedSize: number): number {
  const fixed = Object.values(fixedSizes(target)).reduce((sum, size) => sum + size, 2 * ALIGNMENT);
  const breathingRoom = 384 * MiB;
  return roundUp(fixed + spaceUsedBy(installedSize) + breathingRoom, 128 * MiB);
}

/** With what no package declares: the initramfs and its copy, whole blocks, and the pool's own records. */
export function spaceUsedBy(installedSize: number): number {
  return Math.ceil(installedSize * 1.2) + 192 * MiB;
}

/** As `--size` takes it. */
export function sizeArgumentFor(bytes: number): string {
  return formatSize(roundUp(bytes, GiB / 2)).replace(/ (.)iB/, "$1");
}

function fixedSizes({ bootPoolSize }: Target): ReturnType<typeof defaultSizes> {
  const wanted = bootPoolSize === undefined ? undefined : parseSize(bootPoolSize);
  return { ...defaultSizes(), ...(wanted !== undefined && { bootPool: roundUp(wanted, ALIGNMENT) }) };
}
