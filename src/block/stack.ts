import { statSync } from "node:fs";
import { GharialError, InputError } from "../base/errors.js";
import type { Operation } from "../base/log.js";
import type { NonEmpty } from "../base/parse.js";
import { Scope } from "../base/scope.js";
import { findDevices, isSameDevice, type Layer, measureDisk, type Parent, sysfsFolder } from "./device.js";
import { isLoopFolder, loopLayer } from "./loop.js";
import { copyHeader, formatLuks } from "./luks/cryptsetup.js";
import type { PoolIdentity } from "./luks/header.js";
import { Keyring, type UnlockOptions } from "./luks/keyring.js";
import { luksLayer } from "./luks/layer.js";
import { type Partition, type PartitionTable, partitionLayer, readPartitionTable } from "./table.js";

/** From the disk upwards. Each layer that applies opens on the device that the layers before it have made. */
const LAYERS: readonly Layer[] = [partitionLayer, loopLayer, luksLayer];

/** A partitioned disk or image. */
export interface Disk extends PartitionTable {
  readonly path: string;
  /** The partition as a block device, which is still locked if it is encrypted. It lasts until the disk's stack is closed. */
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

  /** A job that opens its devices several times keeps one keyring. */
  constructor(readonly keyring: Keyring = new Keyring()) {}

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

  /** The devices that a pool lies on: these themselves or, where they are encrypted, their plain sides. */
  async unlock(devices: readonly string[], options: UnlockOptions = {}): Promise<string[]> {
    const keyOf = (device: string): Promise<Buffer> => this.keyring.volumeKey(device, options);
    const plain: string[] = [];
    for (const path of devices) {
      plain.push(await this.#openLayers({ path, sectorSize: 512, keyOf }));
      this.keyring.see(path);
    }
    return plain;
  }

  /** Makes the devices encrypted members of a new pool, and returns their plain sides. Whatever they hold is lost. */
  async encrypt(
    devices: NonEmpty<string>,
    pool: PoolIdentity,
    passphrase: string,
    operation: Operation,
  ): Promise<string[]> {
    const [first, ...others] = devices;
    await this.keyring.remember(first, await formatLuks(first, pool, passphrase, operation));
    for (const other of others) await copyHeader(first, other, operation);
    return await this.unlock(devices, operation);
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
      if (path !== undefined) top = { ...bottom, path, extent: undefined };
    }
    return top.path;
  }
}

/** The disk or image with the partition that a device lies on, or else `path` itself. */
export function wholeDisk(path: string): string {
  return findPartitionUnder(path)?.disk ?? path;
}

/** The encrypted device, if this is the plain side of one. */
export function encryptedUnder(device: string): string | undefined {
  const folder = sysfsFolder(device);
  return folder && luksLayer.parentOf(folder)?.path;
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

/** The partitions of this machine that have the tag. An image's other half is never looked for. */
export async function findPartitions(tag: string, known: readonly string[]): Promise<string[]> {
  const [first] = known;
  if (first === undefined || !isOnKernelPartition(first)) return [];
  // An attached image of a disk must not pass for that disk.
  return (await findDevices(tag))
    .filter((device) => isOnKernelPartition(device) && isOnLoopDevice(device) === isOnLoopDevice(first))
    .filter((device) => !known.some((other) => isSameDevice(device, other)));
}

function tableOf(disk: string): PartitionTable | undefined {
  return readPartitionTable(disk, measureDisk(disk).sectorSize);
}
