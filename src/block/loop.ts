import { closeSync, existsSync, fstatSync, openSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { GharialError, hasCode } from "../base/errors.js";
import { readIfPresent, withOpen } from "../base/files.js";
import { waitForLock } from "../base/lock.js";
import { systemCall } from "../base/native.js";
import { run } from "../base/run.js";
import { ioctl } from "../base/syscalls.js";
import { type Extent, type Held, holding, type Layer, sysfsNumber } from "./device.js";

const CONTROL = "/dev/loop-control";
const LOOP_GET_STATUS64 = 0x4c05;
const LOOP_CONFIGURE = 0x4c0a;
const LOOP_CTL_GET_FREE = 0x4c82;
const LO_FLAGS_AUTOCLEAR = 4;
const LINGER_TRIES = 50;
const LINGER_MS = 100;

/** Offsets in `struct loop_info64`, and in `struct loop_config`, which holds one. */
const INFO = { device: 0, inode: 8, offset: 24, sizeLimit: 32, flags: 52, length: 232 };
const CONFIG = { fd: 0, blockSize: 4, info: 8, length: 304 };

/** Stands for a partition that the kernel has no device for, or for a whole file. */
export const loopLayer: Layer = {
  async open({ path, extent, sectorSize }, scope) {
    return extent && scope.use(await attachLoop(path, extent, sectorSize)).path;
  },
  parentOf(folder) {
    const offset = sysfsNumber(folder, "loop/offset");
    const path = readIfPresent(join(folder, "loop/backing_file"))?.replace(/\n$/, "");
    // A loop device that starts where its file does is a disk of its own.
    return offset > 0 && path !== undefined ? { path, offset } : undefined;
  },
};

export function isLoopFolder(folder: string): boolean {
  return existsSync(join(folder, "loop"));
}

/**
 * Makes a block device of one stretch of an image. Two devices over the same bytes would each cache them and ruin
 * the file system there, so an existing one is shared, and one that merely overlaps is an error. The kernel frees
 * the device once it is no longer held and nothing is mounted from it.
 */
export async function attachLoop(image: string, extent: Extent, sectorSize: number = 512): Promise<Held> {
  if (!existsSync(CONTROL)) {
    throw new GharialError("no-loop-devices", "this system has no loop devices", { hint: "Try `modprobe loop`." });
  }
  using _turn = await waitForLock(CONTROL);
  const existing = await findLoop(image, extent);
  if (existing) return existing;
  const backing = openSync(image, "r+");
  try {
    excludeVirtualMachines(backing, image);
    return await configureFreeLoop(backing, extent, sectorSize);
  } finally {
    closeSync(backing);
  }
}

async function findLoop(image: string, wanted: Extent, tries: number = LINGER_TRIES): Promise<Held | undefined> {
  const { dev, ino } = statSync(image, { bigint: true });
  for (const name of readdirSync("/sys/block").filter((entry) => entry.startsWith("loop"))) {
    if (!isLoopFolder(`/sys/block/${name}`)) continue;
    const loop = inspect(`/dev/${name}`);
    if (!loop) continue;
    const { info, device } = loop;
    const offset = Number(info.readBigUInt64LE(INFO.offset));
    const size = Number(info.readBigUInt64LE(INFO.sizeLimit)) || Infinity;
    const sameImage = info.readBigUInt64LE(INFO.device) === dev && info.readBigUInt64LE(INFO.inode) === ino;
    if (sameImage && offset === wanted.offset && size === wanted.size) return device;
    device[Symbol.dispose]();
    if (sameImage && offset < wanted.offset + wanted.size && wanted.offset < offset + size) {
      // udev looks at a device that was written to, and so keeps it from freeing itself for a moment.
      if (tries > 0 && info.readUInt32LE(INFO.flags) & LO_FLAGS_AUTOCLEAR) {
        await sleep(LINGER_MS);
        return findLoop(image, wanted, tries - 1);
      }
      throw new GharialError("image-in-use", `${image} is in use by ${device.path}`, {
        hint: `Name that device instead, or detach it with \`losetup -d ${device.path}\`.`,
      });
    }
  }
  return undefined;
}

/** Holds the device open, so that it cannot free itself between our look and our use. */
function inspect(path: string): { info: Buffer; device: Held } | undefined {
  let device: Held | undefined;
  try {
    const fd = openSync(path, "r");
    device = holding(path, fd);
    const info = Buffer.alloc(INFO.length);
    ioctl(fd, LOOP_GET_STATUS64, info);
    return { info, device };
  } catch (error) {
    device?.[Symbol.dispose]();
    if (hasCode(error, "ENXIO", "ENOENT")) return undefined;
    throw error;
  }
}

async function configureFreeLoop(backing: number, { offset, size }: Extent, sectorSize: number): Promise<Held> {
  const config = Buffer.alloc(CONFIG.length);
  config.writeUInt32LE(backing, CONFIG.fd);
  config.writeUInt32LE(sectorSize, CONFIG.blockSize);
  config.writeBigUInt64LE(BigInt(offset), CONFIG.info + INFO.offset);
  config.writeBigUInt64LE(BigInt(size), CONFIG.info + INFO.sizeLimit);
  config.writeUInt32LE(LO_FLAGS_AUTOCLEAR, CONFIG.info + INFO.flags);
  for (let attempt = 1; ; attempt++) {
    const path = await deviceNode(withOpen(CONTROL, "r", (fd) => ioctl(fd, LOOP_CTL_GET_FREE)));
    let fd: number | undefined;
    try {
      fd = openSync(path, "r+");
      ioctl(fd, LOOP_CONFIGURE, config);
      return holding(path, fd);
    } catch (error) {
      if (fd !== undefined) closeSync(fd);
      // Another program took the device first.
      if (!hasCode(error, "EBUSY", "ENXIO") || attempt === 20) throw error;
    }
  }
}

/** A container's `/dev` does not gain the nodes of new devices by itself. */
async function deviceNode(index: number): Promise<string> {
  const path = `/dev/loop${index}`;
  if (existsSync(path)) return path;
  const numbers = (readIfPresent(`/sys/block/loop${index}/dev`) ?? `7:${index}`).trim().split(":");
  await run("mknod", ["--mode=0600", path, "b", ...numbers]);
  return path;
}

const fcntl = systemCall("int fcntl(int fd, int command, void *lock)");
const F_OFD_GETLK = 36;
const F_OFD_SETLK = 37;
const F_RDLCK = 0;
const F_WRLCK = 1;
const F_UNLCK = 2;

/** QEMU announces what it does with an image, and what it forbids others, by locking these bytes. */
const QEMU_BYTE = { reads: 100, writes: 101, forbidsWrites: 201 };

/** Refuses an image that QEMU has open, and makes QEMU refuse it for as long as a loop device has this file. */
function excludeVirtualMachines(fd: number, image: string): void {
  if (lockByte(fd, F_OFD_GETLK, F_WRLCK, QEMU_BYTE.reads) !== F_UNLCK) {
    throw new GharialError("image-in-use", `${image} is in use by a virtual machine`, {
      hint: "Shut that down first.",
    });
  }
  if (!fstatSync(fd).isFile()) return;
  lockByte(fd, F_OFD_SETLK, F_RDLCK, QEMU_BYTE.writes);
  lockByte(fd, F_OFD_SETLK, F_RDLCK, QEMU_BYTE.forbidsWrites);
}

function lockByte(fd: number, command: number, type: number, byte: number): number {
  const lock = Buffer.alloc(32);
  lock.writeInt16LE(type, 0);
  lock.writeBigInt64LE(BigInt(byte), 8);
  lock.writeBigInt64LE(1n, 16);
  fcntl(fd, command, lock);
  return lock.readInt16LE(0);
}
