// Mounts the top level of a pool, from the right devices.
import { existsSync, readdirSync } from "node:fs";
import { GharialError, hasCode } from "../../base/errors.js";
import { nonEmpty } from "../../base/parse.js";
import { Scope } from "../../base/scope.js";
import { type Held, isSameDevice } from "../../block/device.js";
import { type MountOption, mountDetached } from "../../block/mounts.js";
import { findPartitions, isOnLoopDevice, wholeDisk } from "../../block/stack.js";
import { readTag } from "./catalog.js";
import { forgetDevice, identifySubvolume } from "./ioctl.js";
import { isMounted, readMembers, readSuperblock, type Superblock } from "./members.js";
import { type KnownDevices, noteStaleMember, readHealth } from "./stale.js";
import { TOP_LEVEL } from "./subvolumes.js";

export interface PoolMount {
  readonly top: Held;
  readonly readOnly: boolean;
}

const DEGRADED: readonly MountOption[] = [["degraded"]];
const UNTOUCHED: readonly MountOption[] = [...DEGRADED, ["ro"], ["rescue", "nologreplay"]];

/** `first` is the superblock of one of the given devices. */
export async function mountPool(first: Superblock, known: KnownDevices): Promise<PoolMount> {
  if (first.members === 1) return checked({ top: mountTop([first.device]), readOnly: false }, [first]);
  const { uuid, given, degraded } = known;
  const read = (devices: readonly string[]): Superblock[] =>
    devices.flatMap((device) => readSuperblock(device) ?? []).filter((other) => other.uuid === uuid);
  const named = read(given);
  // The kernel uses every member that it has scanned, whether or not we name it.
  const isComplete = named.length >= first.members || isMounted(uuid);
  const unnamed = isComplete ? [] : read(await findPartitions(`UUID=${uuid}`, given));
  if (isMounted(uuid)) return mountMirror(named, known);
  if (degraded) for (const { device } of unnamed) forgetDevice(device);

  const all = degraded ? named : [...named, ...unnamed];
  const [newest, ...others] = all.filter(({ member }) => member > 0).sort((a, b) => b.generation - a.generation);
  const behind = others.findLast(({ state }) => state !== newest?.state);
  if (behind) return mountWithout(behind, all, known);
  const mount = await mountMirror(all, known);
  const stale = all.find(({ member }) => member === mount.stale);
  if (!stale) return mount;
  mount.top[Symbol.dispose]();
  return mountWithout(stale, all, known);
}

export function mountTop(devices: readonly string[], options: readonly MountOption[] = []): Held {
  const [first, ...others] = nonEmpty(devices, "devices to mount");
  const members = others.map((path): MountOption => ["device", path]);
  const mount = (): Held => {
    try {
      return mountDetached("btrfs", first, [["subvolid", String(TOP_LEVEL)], ...members, ...options]);
    } catch (error) {
      throw error instanceof GharialError && hasCode(error.cause, "EEXIST") ? copyInUse(first) : error;
    }
  };
  try {
    return mount();
  } catch (error) {
    if (!hasCode(error, "copy-in-use", "mount-failed") || !isOnLoopDevice(first)) throw error;
    forgetDetachedImages(readSuperblock(first)?.uuid);
    return mount();
  }
}

async function mountWithout(stale: Superblock, all: readonly Superblock[], known: KnownDevices): Promise<PoolMount> {
  forgetDevice(stale.device);
  try {
    const others = all.filter((other) => other !== stale);
    return await mountMirror(others, known, stale.member);
  } catch (error) {
    if (!hasCode(error, "mount-failed")) throw error;
    // Some data is on that member alone: the pool is striped, or was still becoming a mirror.
    return mountMirror(all, known);
  }
}

/** `stale` in the result is a member that has missed writes, and that the kernel uses all the same. */
async function mountMirror(
  members: readonly Superblock[],
  known: KnownDevices,
  behind?: number,
): Promise<PoolMount & { readonly stale?: number }> {
  await using scope = new Scope();
  let { top, readOnly } = checked(mountWhatThereIs(members, known.degraded), members);
  scope.use(top);
  if (readOnly) {
    const health = await readHealth(top.path, known);
    if (health.diverged !== undefined) throw diverged(firstDevice(members), health.diverged);
    // A half may change alone if the other is here to be rewritten from it.
    if (health.members.every(({ device }) => device !== undefined)) {
      top[Symbol.dispose]();
      top = scope.use(mountTop(devicesOf(members), DEGRADED));
      readOnly = false;
    }
  }
  const stale = readOnly ? undefined : noteStaleMember(top.path, behind)?.id;
  scope.move();
  return { top, readOnly, stale };
}

function mountWhatThereIs(members: readonly Superblock[], degraded: boolean): PoolMount {
  const devices = devicesOf(members);
  try {
    return { top: mountTop(devices), readOnly: false };
  } catch (error) {
    const present = members.filter(({ member }) => member > 0);
    if (!hasCode(error, "mount-failed") || present.length >= (members[0]?.members ?? 0)) throw error;
    return { top: mountTop(devices, degraded ? DEGRADED : UNTOUCHED), readOnly: !degraded };
  }
}

/** Makes sure that the kernel has given us a pool, and the one on these devices. */
function checked(mount: PoolMount, members: readonly Superblock[]): PoolMount {
  const { path } = mount.top;
  const devices = devicesOf(members);
  const first = firstDevice(members);
  try {
    if (!readTag(path, identifySubvolume(path).uuid)) {
      throw new GharialError("foreign-pool", `the btrfs file system on ${first} is not a Gharial pool`);
    }
    const inUse = readMembers(path).flatMap(({ device }) => device ?? []);
    if (!inUse.some((used) => devices.some((device) => isSameDevice(device, used)))) throw copyInUse(first);
    return mount;
  } catch (error) {
    mount.top[Symbol.dispose]();
    throw error;
  }
}

/** The kernel remembers a mirror's loop devices after they are gone, and then refuses an older copy of that mirror. */
function forgetDetachedImages(uuid: string | undefined): void {
  const loops = readdirSync("/sys/block").filter((name) => name.startsWith("loop") && existsSync(`/dev/${name}`));
  for (const device of loops.map((name) => `/dev/${name}`)) {
    const superblock = readSuperblock(device);
    // Another command may have just scanned a member of another mirror, to mount it.
    if (!superblock || superblock.uuid === uuid || superblock.members === 1) forgetDevice(device);
  }
}

function devicesOf(members: readonly Superblock[]): string[] {
  return members.map(({ device }) => device);
}

function firstDevice(members: readonly Superblock[]): string {
  return nonEmpty(members, "members of the pool")[0].device;
}

function copyInUse(device: string): GharialError {
  const message = `the kernel cannot tell the pool on ${wholeDisk(device)} from a copy of it that is in use`;
  return new GharialError("copy-in-use", message, {
    hint:
      "Unmount the other one first, or if it is not mounted, run `btrfs device scan --forget` on its devices. " +
      "Linux 6.7 and later can mount copies side by side, unless they are mirrors.",
  });
}

function diverged(first: string, second: string): GharialError {
  const message = `${wholeDisk(first)} and ${wholeDisk(second)} have each been changed without the other`;
  return new GharialError("diverged", message, {
    hint: "Look at each with -r DISK. To keep one and erase the other: gharial mirror -r KEEP,missing replace OTHER",
  });
}
