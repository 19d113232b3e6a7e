import { statSync } from "node:fs";
import { GharialError, InputError } from "../base/errors.js";
import { Scope } from "../base/scope.js";
import { type Layer, measureDisk, type Parent, sysfsFolder } from "./device.js";
import { isLoopFolder, loopLayer } from "./loop.js";
import { type Partition, type PartitionTable, partitionLayer, readPartitionTable } from "./table.js";

/** From the disk upwards. Each layer that applies opens on the device that the layers before it have made. */
const LAYERS: readonly Layer[] = [partitionLayer, loopLayer];

/** A partitioned disk or image. */
export interface Disk extends PartitionTable {
  readonly path: string;
  /** The topmost block device on the partition. It lasts until the disk's stack is closed. */
  device(partition: Partition): Promise<string>;
}

/** A partition by the path of its disk and its number. */
export interface PartitionAddress {
  readonly disk: string;
  readonly partition?: number;
}

/** The block devices of one job. It opens each when it is first wanted, and closes them all, the topmost first. */
export class DeviceStack implements AsyncDisposable {
  readonly #disks = new Map<string, Disk>();
  readonly #scope = new Scope();

  /** The partition table is read only once, so ask for a disk after it has been partitioned. */
  disk(path: string): Disk {
    const disk = this.#disks.get(path) ?? this.#readDisk(path);
    this.#disks.set(path, disk);
    return disk;
  }

  partition({ disk, partition }: PartitionAddress): Partition {
    const found = this.disk(disk).partitions.find(({ number }) => number === partition);
    if (found) return found;
    throw new GharialError("no-pool", `${disk} has no partition ${partition ?? "for its pool"}`);
  }

  device(address: PartitionAddress): Promise<string> {
    return this.disk(address.disk).device(this.partition(address));
  }

  async devices(addresses: readonly PartitionAddress[]): Promise<string[]> {
    const devices: string[] = [];
    for (const address of addresses) devices.push(await this.device(address));
    return devices;
  }

  /** A whole file as a block device. */
  wholeFile(path: string, sectorSize: number = 512): Promise<string> {
    return this.#openLayers({ path, extent: { offset: 0, size: statSync(path).size }, sectorSize });
  }

  [Symbol.asyncDispose](): Promise<void> {
    this.#disks.clear();
    return this.#scope[Symbol.asyncDispose]();
  }

  #readDisk(path: string): Disk {
    const table = tableOf(path);
    if (!table) {
      throw new InputError("not-a-disk", `${path} has no partition table`, {
        hint: "An image must be raw. `qemu-img convert -O raw` converts other formats.",
      });
    }
    const opened = new Map<number, string>();
    const device = async (partition: Partition): Promise<string> => {
      const parent = { path, extent: partition, sectorSize: table.sectorSize };
      const top = opened.get(partition.number) ?? (await this.#openLayers(parent));
      opened.set(partition.number, top);
      return top;
    };
    return { ...table, path, device };
  }

  async #openLayers(bottom: Parent): Promise<string> {
    let top = bottom;
    for (const layer of LAYERS) {
      const path = await layer.open(top, this.#scope);
      if (path !== undefined) top = { path, sectorSize: bottom.sectorSize };
    }
    return top.path;
  }
}

/** The disk or image with the partition that a device lies on, or else `path` itself. */
export function wholeDisk(path: string): string {
  return findPartitionUnder(path)?.disk ?? path;
}

/** As in `PARTUUID=`, of the partition that a device lies on. */
export function partitionUuid(device: string): string | undefined {
  const place = findPartitionUnder(device);
  return place && tableOf(place.disk)?.partitions.find(({ offset }) => offset === place.offset)?.uuid;
}

/** Follows the kernel's record of what lies on what, down to the first layer that is a partition. */
function findPartitionUnder(device: string): { disk: string; offset: number; layer: Layer } | undefined {
  const folder = sysfsFolder(device);
  if (folder === undefined) return undefined;
  for (const layer of LAYERS) {
    const parent = layer.parentOf(folder);
    if (!parent) continue;
    const { path, offset } = parent;
    return offset === undefined ? findPartitionUnder(path) : { disk: path, offset, layer };
  }
  return undefined;
}

/** Whether a device lies on a partition that the kernel knows, and not on a loop device that stands for one. */
export function isOnKernelPartition(device: string): boolean {
  return findPartitionUnder(device)?.layer === partitionLayer;
}

/** Whether a device is or lies on a loop device, as those of an image do. */
export function isOnLoopDevice(device: string): boolean {
  const place = findPartitionUnder(device);
  const folder = sysfsFolder(place?.disk ?? device);
  return place?.layer === loopLayer || (folder !== undefined && isLoopFolder(folder));
}

function tableOf(disk: string): PartitionTable | undefined {
  return readPartitionTable(disk, measureDisk(disk).sectorSize);
}
