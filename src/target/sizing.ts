import { formatSize, GiB, MiB, parseSize, roundUp } from "../base/size.js";
import { defaultSizes } from "../block/layout.js";
import type { Target } from "../manifest/schema/target.js";

export const DEFAULT_IMAGE_SIZE = 8 * GiB;
export const ALIGNMENT = MiB;
/** A kernel and a generic initramfs, twice, so that an update fits beside the running system. */
export const LEAST_BOOT_POOL = 192 * MiB;
/** Signed loaders, and room to replace them. */
export const LEAST_FREE_IN_ESP = 16 * MiB;
export const LEAST_DATA_POOL = 256 * MiB;
/** Smaller swap or dump partitions are of no use. */
export const LEAST_RESERVE = 256 * MiB;
/** Of the room that the system has on its disk, automatic swap takes at most this share. */
const SWAP_SHARE = 1 / 8;

export function loaderSizes({ bootPoolSize }: Target, sectorSize: number): ReturnType<typeof defaultSizes> {
  const wanted = bootPoolSize === undefined ? undefined : parseSize(bootPoolSize);
  return { ...defaultSizes(sectorSize), ...(wanted !== undefined && { bootPool: roundUp(wanted, ALIGNMENT) }) };
}

/** With what no package declares: the initramfs and its copy, whole blocks, and the pool's own records. */
export function spaceUsedBy(installedSize: number): number {
  return Math.ceil(installedSize * 1.2) + 192 * MiB;
}

/** The least root pool that holds software of `installedSize` bytes, and has room to run it. */
export function leastRootPool(installedSize: number): number {
  return spaceUsedBy(installedSize) + 384 * MiB;
}

/** What automatic swap and dump partitions must leave, so that the pool starts at most 80% full. */
export function comfortableRootPool(installedSize: number): number {
  return Math.max(leastRootPool(installedSize), spaceUsedBy(installedSize) / 0.8);
}

export function leastDiskSize(target: Target, installedSize: number, sectorSize: number = 512): number {
  return roundUp(diskSizeFor(target, leastRootPool(installedSize), sectorSize), 128 * MiB);
}

/** The disk that just holds a root pool of `rootPool` bytes, the partitions beside it, and a table at each end. */
export function diskSizeFor(target: Target, rootPool: number, sectorSize: number): number {
  const reserves = [target.swap, target.dump].map((setting) => (setting === undefined ? 0 : (parseSize(setting) ?? 0)));
  const parts = [...Object.values(loaderSizes(target, sectorSize)), ...reserves, rootPool];
  return parts.reduce((sum, size) => sum + size, 2 * ALIGNMENT);
}

/** Leaves room for swap, and for a second system that shares nothing with the first. */
export function recommendedDiskSize(target: Target, installedSize: number, memory: number): number {
  const system = leastDiskSize(target, installedSize) + 2 * spaceUsedBy(installedSize);
  const swap = Math.min(automaticSwap(memory), mostAutomaticSwap(system / (1 - SWAP_SHARE)));
  return roundUp(system + (needsSwap(memory) ? automaticSwap(memory) : swap), GiB);
}

export function automaticSwap(memory: number): number {
  if (memory <= 4 * GiB) return GiB;
  return memory <= 16 * GiB ? 2 * GiB : 4 * GiB;
}

/** `room` is what the system may use of its disk, in bytes. */
export function mostAutomaticSwap(room: number): number {
  return roundUp(room * SWAP_SHARE, 64 * MiB);
}

/** With this little memory, automatic swap does not give way to the pool. */
export function needsSwap(memory: number): boolean {
  return memory < 900 * MiB;
}

export function automaticDump(memory: number): number {
  return roundUp(Math.min(Math.max(memory / 2, LEAST_RESERVE), 64 * GiB), ALIGNMENT);
}

/** As `--size` takes it. */
export function sizeArgumentFor(bytes: number): string {
  return formatSize(roundUp(bytes, GiB / 2)).replace(/ (.)iB/, "$1");
}

/** Reads `20G`, `2048s` or `50%` for one disk. */
export function bytesOn(disk: { readonly size: number; readonly sectorSize: number }, text: string): number {
  if (/^\d+s$/.test(text)) return Number.parseInt(text, 10) * disk.sectorSize;
  if (!text.endsWith("%")) return parseSize(text) ?? 0;
  return roundDown(((disk.size - 2 * ALIGNMENT) * Number.parseFloat(text)) / 100);
}

export function roundDown(bytes: number): number {
  return Math.floor(bytes / ALIGNMENT) * ALIGNMENT;
}
