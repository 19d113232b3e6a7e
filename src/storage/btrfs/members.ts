// The devices of a file system, as the kernel sees them and as their superblocks describe them.
import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { GharialError, unlessMissing } from "../../base/errors.js";
import { readIfPresent } from "../../base/files.js";
import { readAt, readNumber, readString, readUuid } from "../../block/bytes.js";
import { deviceNumber } from "../../block/device.js";
import type { Member } from "../pool.js";
import { countErrors, devicePath, describeFileSystem } from "./ioctl.js";

export interface BtrfsMember extends Member {
  readonly id: number;
  /** What the kernel calls it, even if that device is gone. */
  readonly name: string;
  /** Its error counts show that a write has not reached it. */
  readonly hasMissedWrites: boolean;
}

const SYSFS = "/sys/fs/btrfs";

/** The number of a device that `btrfs replace` is still filling. */
export const REPLACEMENT = 0;

export function readMembers(top: string): BtrfsMember[] {
  const folder = sysfsFolder(top);
  // A device that is plugged in again gets its name back and stops being "missing", but the kernel does not use it.
  const inUse = openDevices(folder);
  inUse.delete(deviceNumber(devicePath(top, REPLACEMENT)));
  return memberIds(top).flatMap((id) => {
    const name = devicePath(top, id);
    if (name === undefined) return [];
    const isMissing = Number(readIfPresent(join(folder, "devinfo", String(id), "missing")) ?? 0) !== 0;
    const isPresent = !isMissing && inUse.has(deviceNumber(name));
    const { write, read, flush, corruption, generation } = countErrors(top, id);
    return {
      id,
      name,
      device: isPresent ? name : undefined,
      errors: write + read + flush + corruption + generation,
      hasMissedWrites: write + flush + generation > 0,
    };
  });
}

export function deviceInUse(top: string): string {
  const [device] = readMembers(top).flatMap((member) => member.device ?? []);
  if (device !== undefined) return device;
  throw new GharialError("no-pool", "no device of the pool is there any more");
}

/** What was written before an attach, or while a member was away, lies in chunks of another profile. */
export function hasUnmirroredData(top: string): boolean {
  const folder = join(sysfsFolder(top), "allocation");
  return ["data", "metadata", "system"].some((kind) =>
    ["single", "dup"].some((profile) => Number(readIfPresent(join(folder, kind, profile, "total_bytes")) ?? 0) > 0),
  );
}

/** Whether a balance, a replacement or the like is under way. One that the user has paused would never end. */
export function isRearranging(top: string): boolean {
  const operation = readIfPresent(join(sysfsFolder(top), "exclusive_operation"))?.trim() ?? "none";
  return operation !== "none" && operation !== "balance paused";
}

/** Whether this file system, or a copy of it, is mounted under its own uuid. */
export function isMounted(uuid: string): boolean {
  return existsSync(join(SYSFS, uuid));
}

/**
 * The id that the file system was mounted under: its uuid, or a temporary one if a copy of it had taken that.
 * The kernel later forgets the temporary id everywhere but in sysfs, so the folder there is found by its devices.
 */
export function mountedId(top: string): string {
  const { uuid } = describeFileSystem(top);
  const ours = memberIds(top).flatMap((id) => deviceNumber(devicePath(top, id)) ?? []);
  const isOurs = (id: string): boolean => {
    const open = openDevices(join(SYSFS, id));
    return ours.some((device) => open.has(device));
  };
  return isOurs(uuid) ? uuid : (readdirSync(SYSFS).find(isOurs) ?? uuid);
}

function sysfsFolder(top: string): string {
  return join(SYSFS, mountedId(top));
}

function memberIds(top: string): number[] {
  return Array.from({ length: describeFileSystem(top).highestMember }, (_, index) => index + 1);
}

function openDevices(folder: string): Set<string | undefined> {
  const names = unlessMissing(() => readdirSync(join(folder, "devices"))) ?? [];
  return new Set(names.flatMap((name) => readIfPresent(join(folder, "devices", name, "dev"))?.trim() ?? []));
}

/** What one device says of itself and of its file system. */
export interface Superblock {
  readonly device: string;
  readonly name: string;
  readonly uuid: string;
  /** How many devices the file system should have. */
  readonly members: number;
  /** This device's number among them. */
  readonly member: number;
  /** The last transaction that reached this device. */
  readonly generation: number;
  /** Where that transaction put the trees, and how much they hold. It is the same on members that took part in it. */
  readonly state: string;
}

const OFFSET = 0x10000;
const FIELD = {
  uuid: 0x20,
  magic: 0x40,
  generation: 0x48,
  root: 0x50,
  used: 0x78,
  members: 0x88,
  member: 0xc9,
  label: 0x12b,
};
const LABEL_LENGTH = 256;

export function readSuperblock(device: string): Superblock | undefined {
  const block = readAt(device, OFFSET, 4096);
  if (readString(block, FIELD.magic, 8) !== "_BHRfS_M") return undefined;
  return {
    device,
    name: readString(block, FIELD.label, LABEL_LENGTH),
    uuid: readUuid(block, FIELD.uuid),
    members: readNumber(block, FIELD.members),
    member: readNumber(block, FIELD.member),
    generation: readNumber(block, FIELD.generation),
    state: [FIELD.generation, FIELD.root, FIELD.used].map((offset) => readNumber(block, offset)).join(),
  };
}
