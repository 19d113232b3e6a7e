// What a layer of block devices is, and what the kernel says about a device.
import { closeSync, constants, existsSync, openSync, realpathSync, statSync } from "node:fs";
import { join } from "node:path";
import { hasCode, InputError, unlessMissing } from "../base/errors.js";
import { readIfPresent } from "../base/files.js";
import { linesOf } from "../base/parse.js";
import { run } from "../base/run.js";
import type { Scope } from "../base/scope.js";

/** A stretch of a disk, in bytes. */
export interface Extent {
  readonly offset: number;
  readonly size: number;
}

/** What a layer opens on: a device or an image file, or with `extent` a part of one. */
export interface Parent {
  readonly path: string;
  readonly extent?: Extent;
  readonly sectorSize: number;
  /** Gives the volume key of an encrypted device. Without it, such a device stays locked. */
  readonly keyOf?: (device: string) => Promise<Buffer>;
}

/** One way in which a block device lies on a parent. `LAYERS` in `stack.ts` lists them. */
export interface Layer {
  /** Returns the new device, or nothing if the layer does not apply to this parent. It leaves its clean-up in `scope`. */
  open(parent: Parent, scope: Scope): Promise<string | undefined> | string | undefined;
  /** What the device with this folder in sysfs lies on, if it is of this layer. Only a partition has an `offset`. */
  parentOf(folder: string): { readonly path: string; readonly offset?: number } | undefined;
}

/** sysfs counts in these, whatever the disk's own sector size. */
export const SYSFS_SECTOR = 512;

/** A loop device or a mount that lasts while we keep a descriptor of it open, and so ends with this process. */
export interface Held extends Disposable {
  readonly path: string;
}

/** The result can be disposed of twice. */
export function holding(path: string, fd: number): Held {
  let isOpen = true;
  return {
    path,
    [Symbol.dispose]: () => {
      if (isOpen) closeSync(fd);
      isOpen = false;
    },
  };
}

/** `MAJOR:MINOR`, if there is a block device at `path`. */
export function deviceNumber(path: string | undefined): string | undefined {
  const stats = path ? statSync(path, { throwIfNoEntry: false }) : undefined;
  if (!stats?.isBlockDevice()) return undefined;
  const major = (stats.rdev >>> 8) & 0xfff;
  const minor = (stats.rdev & 0xff) | ((stats.rdev >>> 12) & 0xfff00);
  return `${major}:${minor}`;
}

export function isSameDevice(first: string | undefined, second: string | undefined): boolean {
  const number = deviceNumber(first);
  return number !== undefined && number === deviceNumber(second);
}

/** The same for all paths to one disk or image. Nothing, if there is none at `path`. */
export function diskIdentity(path: string): string | undefined {
  const stats = statSync(path, { throwIfNoEntry: false });
  return stats && (stats.isFile() ? `file-${stats.dev}-${stats.ino}` : `device-${stats.rdev}`);
}

export function isSameDisk(first: string, second: string): boolean {
  const identity = diskIdentity(first);
  return identity !== undefined && identity === diskIdentity(second);
}

/** Whether a mount, a mapping or a program has the device to itself. It sees mounts in other namespaces too. */
export function isClaimed(path: string): boolean {
  try {
    closeSync(openSync(path, constants.O_RDONLY | constants.O_EXCL));
    return false;
  } catch (error) {
    if (hasCode(error, "EBUSY")) return true;
    throw error;
  }
}

export function sysfsFolder(path: string): string | undefined {
  const number = deviceNumber(path);
  return number === undefined ? undefined : unlessMissing(() => realpathSync.native(`/sys/dev/block/${number}`));
}

/** `NaN`, if the device has no such attribute. */
export function sysfsNumber(folder: string, attribute: string): number {
  return Number(readIfPresent(join(folder, attribute)));
}

export function isPartitionFolder(folder: string): boolean {
  return existsSync(join(folder, "partition"));
}

/** An image has no sector size of its own. */
export function measureDisk(path: string): { size: number; sectorSize: number | undefined } {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats) throw new InputError("no-such-disk", `there is no image or device ${path}`);
  if (stats.isFile()) return { size: stats.size, sectorSize: undefined };
  const folder = sysfsFolder(path);
  if (folder === undefined) throw new InputError("not-a-disk", `${path} is neither an image file nor a block device`);
  if (isPartitionFolder(folder)) throw new InputError("not-a-disk", `${path} is a partition, not a whole disk`);
  return {
    size: sysfsNumber(folder, "size") * SYSFS_SECTOR,
    sectorSize: sysfsNumber(folder, "queue/logical_block_size"),
  };
}

/** This machine's devices that have a tag such as `LABEL="rpool"`. */
export async function findDevices(tag: string): Promise<string[]> {
  const args = ["--cache-file", "/dev/null", "--output", "device", "--match-token", tag];
  // With status 2, blkid has found none.
  return linesOf((await run("blkid", args, { accept: [0, 2] })).stdout);
}
