/* eslint-disable @typescript-eslint/require-await -- The interface is asynchronous for the sake of other backends. */
import { existsSync, mkdirSync } from "node:fs";
import { join } from "node:path";
import { GharialError } from "../../base/errors.js";
import { readAt, readNumber, readString, readUuid } from "../bytes.js";
import { type DetachedMount, type MountOption, mountDetached } from "../mounts.js";
import type { Backend } from "../pool.js";
import { SNAPSHOTS } from "./catalog.js";
import { identifySubvolume } from "./ioctl.js";
import { noteIfDegraded } from "./members.js";
import { BtrfsPool, type Identity } from "./pool.js";
import { checkProperties } from "./properties.js";
import { TOP_LEVEL } from "./subvolumes.js";
import { readTag, writeTag } from "./tag.js";

const SUPERBLOCK = { offset: 0x10000, uuid: 0x20, magic: 0x40, members: 0x88, label: 0x12b, labelLength: 256 };

export const btrfs: Backend = {
  tools: ["mkfs.btrfs"],
  checkProperties,
  isSystem: ({ root, source }) => root.startsWith("/ROOT/") && existsSync(source),
  deviceOf: async ({ source }) => source,

  async create({ name, devices, striped }, operation) {
    const { run } = await import("../../base/run.js");
    const profile = devices.length > 1 ? ["--data", striped ? "single" : "raid1", "--metadata", "raid1"] : [];
    // Pages are 4 KiB on the machines that boot it, whatever they are here.
    const args = ["--quiet", "--force", "--nodiscard", "--sectorsize", "4096", "--label", name, ...profile];
    await run("mkfs.btrfs", [...args, "--", ...devices], operation);
    const identity = readIdentity(devices);
    if (!identity) throw new GharialError("no-pool", `mkfs.btrfs left no file system on ${devices.join(" and ")}`);
    const top = mountTop(devices);
    try {
      mkdirSync(join(top.path, SNAPSHOTS), 0o700);
      writeTag(top.path, { key: identity.uuid, created: Date.now(), facts: {} });
      return new BtrfsPool(identity, top, { log: operation?.log });
    } catch (error) {
      top[Symbol.dispose]();
      throw error;
    }
  },

  async open(devices, { degraded = false, log } = {}) {
    const identity = readIdentity(devices);
    if (!identity) return undefined;
    const { top, readOnly } = mountWhatThereIs(identity, degraded);
    try {
      if (readTag(top.path, identifySubvolume(top.path).uuid)) {
        if (!readOnly && identity.members > 1) noteIfDegraded(top.path);
        return new BtrfsPool(identity, top, { readOnly, log });
      }
      throw new GharialError("foreign-pool", `the btrfs file system on ${identity.devices[0]} is not a Gharial pool`);
    } catch (error) {
      top[Symbol.dispose]();
      throw error;
    }
  },

  async find(name) {
    const { run } = await import("../../base/run.js");
    const args = ["--cache-file", "/dev/null", "--output", "device", "--match-token", `LABEL="${name}"`];
    const devices = (await run("blkid", args, { accept: "any" })).stdout.split("\n").filter(Boolean);
    const pools = devices.flatMap((device) => readIdentity([device]) ?? []);
    return [...new Map(pools.map(({ uuid, devices: [device] }) => [uuid, device])).values()];
  },
};

function readIdentity([first, ...others]: readonly string[]): Identity | undefined {
  if (first === undefined) return undefined;
  const block = readAt(first, SUPERBLOCK.offset, 4096);
  if (readString(block, SUPERBLOCK.magic, 8) !== "_BHRfS_M") return undefined;
  return {
    devices: [first, ...others],
    members: readNumber(block, SUPERBLOCK.members),
    uuid: readUuid(block, SUPERBLOCK.uuid),
    name: readString(block, SUPERBLOCK.label, SUPERBLOCK.labelLength),
  };
}

/** The kernel may know of members that we were not given, so it is asked for the whole pool first. */
function mountWhatThereIs(
  { devices, members }: Identity,
  degraded: boolean,
): { top: DetachedMount; readOnly: boolean } {
  try {
    return { top: mountTop(devices), readOnly: false };
  } catch (error) {
    if (devices.length >= members) throw error;
    const untouched: MountOption[] = degraded ? [] : [["ro"], ["rescue", "nologreplay"]];
    return { top: mountTop(devices, [["degraded"], ...untouched]), readOnly: !degraded };
  }
}

function mountTop([first = "", ...others]: readonly string[], options: readonly MountOption[] = []): DetachedMount {
  const members = others.map((path): MountOption => ["device", path]);
  return mountDetached("btrfs", first, [["subvolid", String(TOP_LEVEL)], ...members, ...options]);
}
