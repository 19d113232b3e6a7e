// Gives a whole disk the standard partitions, for a mirror or a restored system.
import { existsSync, statSync } from "node:fs";
import type { Operation } from "../base/log.js";
import { run } from "../base/run.js";
import { MiB, roundUp } from "../base/size.js";
import { defaultSizes, PARTITIONS, type PartitionRole } from "../boot/partitions.js";
import { Disk, measureDisk } from "../storage/disk.js";
import { attachLoop } from "../storage/loop.js";

export interface DiskLayout {
  /** The disk or image to erase. */
  readonly disk: string;
  readonly sectorSize: number;
  /** In bytes, in the order of the partitions. */
  readonly sizes: Readonly<Record<PartitionRole, number>>;
}

/** The partition table takes some room at each end. */
export const TABLES = 2 * MiB;

/** The root pool gets the rest, which may be less than nothing. An image has no sector size, and takes the one given. */
export function layOutDisk(
  disk: string,
  bootPool: number,
  imageSectorSize: number = 512,
): DiskLayout & { size: number; overhead: number } {
  const { size, sectorSize = imageSectorSize } = measureDisk(disk);
  const loader = { ...defaultSizes(sectorSize), bootPool: roundUp(bootPool, MiB) };
  const overhead = TABLES + loader.biosBoot + loader.esp + loader.bootPool;
  const rootPool = Math.floor((size - overhead) / MiB) * MiB;
  return { disk, sectorSize, sizes: { ...loader, rootPool }, size, overhead };
}

export async function eraseDisk({ disk, sizes, sectorSize }: DiskLayout, { log, signal }: Operation): Promise<Disk> {
  const lines = Object.entries(sizes).map(([role, size]) => {
    const { type, name } = PARTITIONS[role as PartitionRole];
    return `size=${size / MiB}MiB, type=${type}, name=${name}`;
  });
  const input = ["label: gpt", ...lines, ""].join("\n");
  // Through a loop device, sfdisk sees an image's true sector size, and QEMU is kept off it.
  using loop = statSync(disk).isFile()
    ? await attachLoop(disk, { offset: 0, size: statSync(disk).size }, sectorSize)
    : undefined;
  const args = [
    "--quiet",
    "--wipe",
    "always",
    "--wipe-partitions",
    "always",
    ...(loop ? ["--no-reread", "--no-tell-kernel"] : ["--lock"]),
  ];
  await run("sfdisk", [...args, loop?.path ?? disk], { log, signal, input });
  // udev drops and adds the partitions' nodes once more when it sees the new table.
  if (!loop && existsSync("/run/udev/control")) await run("udevadm", ["settle"], { log, signal, accept: "any" });
  return Disk.open(disk);
}
