import { existsSync, readdirSync, realpathSync, statSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { InputError, unlessMissing } from "../base/errors.js";
import { readIfPresent } from "../base/files.js";
import { type Partition, type PartitionTable, readPartitionTable } from "./table.js";
import { attachLoop, type LoopDevice } from "./loop.js";

/** sysfs counts in these, whatever the disk's own sector size. */
const SYSFS_SECTOR = 512;

/** A partitioned image or disk, whose partitions are to be had as block devices. */
export class Disk implements Disposable {
  readonly #loops = new Map<number, LoopDevice>();

  private constructor(
    readonly path: string,
    readonly scheme: PartitionTable["scheme"],
    readonly sectorSize: number,
    readonly partitions: readonly Partition[],
  ) {}

  static open(path: string): Disk {
    const table = readPartitionTable(path, measureDisk(path).sectorSize);
    if (table) return new Disk(path, table.scheme, table.sectorSize, table.partitions);
    throw new InputError("not-a-disk", `${path} has no partition table`, {
      hint: "An image must be raw. `qemu-img convert -O raw` converts other formats.",
    });
  }

  /** The kernel's device for the partition, or where it has none a loop device that lasts as long as this object. */
  async device(partition: Partition): Promise<string> {
    const known = this.#loops.get(partition.number)?.path ?? kernelPartition(this.path, partition);
    if (known !== undefined) return known;
    const loop = await attachLoop(this.path, partition, this.sectorSize);
    this.#loops.set(partition.number, loop);
    return loop.path;
  }

  [Symbol.dispose](): void {
    for (const loop of this.#loops.values()) loop[Symbol.dispose]();
    this.#loops.clear();
  }
}

/** The disk or image that `path` is a partition of, or else `path` itself. */
export function wholeDisk(path: string): string {
  const folder = sysfsFolder(path);
  if (folder === undefined) return path;
  if (existsSync(join(folder, "partition"))) return join("/dev", basename(dirname(folder)));
  const isSlice = Number(readIfPresent(join(folder, "loop/offset")) ?? 0) > 0;
  return (isSlice ? readIfPresent(join(folder, "loop/backing_file"))?.replace(/\n$/, "") : undefined) ?? path;
}

/** `MAJOR:MINOR`, if there is a block device at `path`. */
export function deviceNumber(path: string | undefined): string | undefined {
  const stats = path ? statSync(path, { throwIfNoEntry: false }) : undefined;
  if (!stats?.isBlockDevice()) return undefined;
  const major = (stats.rdev >>> 8) & 0xfff;
  const minor = (stats.rdev & 0xff) | ((stats.rdev >>> 12) & 0xfff00);
  return `${major}:${minor}`;
}

/** As against a loop device that stands for a partition of an image. */
export function isKernelPartition(path: string): boolean {
  const folder = sysfsFolder(path);
  return folder !== undefined && existsSync(join(folder, "partition"));
}

/** As in `PARTUUID=`, for a partition or a loop device that stands for one. */
export function partitionUuid(path: string): string | undefined {
  const folder = sysfsFolder(path);
  const disk = wholeDisk(path);
  if (folder === undefined || disk === path) return undefined;
  const read = (file: string): number => Number(readIfPresent(join(folder, file)));
  const start = isKernelPartition(path) ? read("start") * SYSFS_SECTOR : read("loop/offset");
  return readPartitionTable(disk, measureDisk(disk).sectorSize)?.partitions.find(({ offset }) => offset === start)
    ?.uuid;
}

/** An image has no sector size of its own. */
export function measureDisk(path: string): { size: number; sectorSize: number | undefined } {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats) throw new InputError("no-such-disk", `there is no image or device ${path}`);
  if (stats.isFile()) return { size: stats.size, sectorSize: undefined };
  const folder = sysfsFolder(path);
  if (folder === undefined) throw new InputError("not-a-disk", `${path} is neither an image file nor a block device`);
  if (existsSync(join(folder, "partition"))) {
    throw new InputError("not-a-disk", `${path} is a partition, not a whole disk`);
  }
  const read = (file: string): number => Number(readIfPresent(join(folder, file)));
  return { size: read("size") * SYSFS_SECTOR, sectorSize: read("queue/logical_block_size") };
}

function kernelPartition(disk: string, { offset, size }: Partition): string | undefined {
  const folder = sysfsFolder(disk);
  if (folder === undefined) return undefined;
  const bytes = (entry: string, file: string): number =>
    Number(readIfPresent(join(folder, entry, file))) * SYSFS_SECTOR;
  const name = readdirSync(folder)
    .filter((entry) => entry.startsWith(basename(folder)))
    .find((entry) => bytes(entry, "start") === offset && bytes(entry, "size") === size);
  return name === undefined ? undefined : join("/dev", name);
}

function sysfsFolder(path: string): string | undefined {
  const number = deviceNumber(path);
  return number === undefined ? undefined : unlessMissing(() => realpathSync.native(`/sys/dev/block/${number}`));
}
