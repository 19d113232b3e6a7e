/* eslint-disable @typescript-eslint/require-await -- The interface is asynchronous for the sake of other backends. */
import { existsSync, mkdirSync } from "node:fs";
import { join } from "node:path";
import { GharialError } from "../../base/errors.js";
import type { Operation } from "../../base/log.js";
import { run } from "../../base/run.js";
import { findDevices } from "../../block/device.js";
import { runFormatter } from "../../block/format.js";
import { readLuksHeader } from "../../block/luks/header.js";
import type { MountEntry } from "../../block/mounts.js";
import type { Backend } from "../pool.js";
import { SNAPSHOTS, writeTag } from "./catalog.js";
import { readMembers, readSuperblock } from "./members.js";
import { mountPool, mountTop } from "./mount.js";
import { BtrfsPool } from "./pool.js";
import { checkProperties } from "./properties.js";
import { checkStream } from "./stream.js";

export const btrfs: Backend = {
  signature: "btrfs",
  tools: ["mkfs.btrfs"],
  packages: ["btrfs-progs"],
  readableByGrub: { snapshotFolder: SNAPSHOTS },
  checkProperties,
  checkStream,
  isSystem: (mount) => mount.root.startsWith("/ROOT/") && deviceBehind(mount) !== undefined,
  deviceOf: async (mount) => deviceBehind(mount),

  async create({ name, devices, striped, uuid: wanted }, operation) {
    const profile = devices.length > 1 ? ["--data", striped ? "single" : "raid1", "--metadata", "raid1"] : [];
    // Pages are 4 KiB on the machines that boot it, whatever they are here.
    const args = ["--quiet", "--force", "--nodiscard", "--sectorsize", "4096", "--label", name, ...profile];
    const late = await lateDefaults(operation);
    const features = late.length > 0 ? ["--features", late.map((feature) => `^${feature}`).join()] : [];
    await runFormatter(
      "mkfs.btrfs",
      [...args, ...features, ...(wanted ? ["--uuid", wanted] : []), "--", ...devices],
      operation,
    );
    const [identity] = devices.flatMap((device) => readSuperblock(device) ?? []);
    if (!identity) throw new GharialError("no-pool", `mkfs.btrfs left no file system on ${devices.join(" and ")}`);
    const { uuid } = identity;
    const top = mountTop(devices);
    try {
      mkdirSync(join(top.path, SNAPSHOTS), 0o700);
      writeTag(top.path, { key: uuid, created: Date.now(), facts: {} });
      return new BtrfsPool(identity.name, top, { uuid, given: devices, degraded: false, log: operation?.log });
    } catch (error) {
      top[Symbol.dispose]();
      throw error;
    }
  },

  async open(devices, { degraded = false, log } = {}) {
    // A member is blank while its rewrite has yet to begin.
    const [first] = devices.flatMap((device) => readSuperblock(device) ?? []);
    if (!first) return undefined;
    const known = { uuid: first.uuid, given: devices, degraded };
    const { top, readOnly } = await mountPool(first, known);
    return new BtrfsPool(first.name, top, { ...known, readOnly, log });
  },

  async find(name) {
    const labelled = await findDevices(`LABEL="${name}"`);
    const found = labelled.flatMap((device) => readSuperblock(device) ?? []);
    const byPool = new Map(labelled.map((device) => [readLuksHeader(device)?.pool.uuid, device]));
    const locked = [...byPool].filter(([uuid]) => uuid !== undefined && !found.some((open) => open.uuid === uuid));
    // The members of one pool differ in their numbers. Two devices with the same number are in copies of a pool.
    const lowest = (uuid: string): number =>
      Math.min(...found.filter((other) => other.uuid === uuid && other.member > 0).map(({ member }) => member));
    const open = found.filter(({ uuid, member }) => member === lowest(uuid));
    return [...open.map(({ device }) => device), ...locked.map(([, device]) => device)];
  },
};

/** The mount table names one disk of a mirror, and goes on naming it after it has been pulled. */
function deviceBehind({ source, mountpoint }: MountEntry): string | undefined {
  if (existsSync(source)) return source;
  // As in the mount table, `/` is init's.
  const path = mountpoint === "/" ? "/proc/1/root/" : mountpoint;
  return existsSync(path) ? readMembers(path).find(({ device }) => device !== undefined)?.device : undefined;
}

/** The features that mkfs.btrfs has turned on by itself only since Debian 12's release of it, whose tools lack them. */
async function lateDefaults(operation: Operation = {}): Promise<string[]> {
  const late: string[] = [];
  const onLine = (line: string): void => {
    const [, feature, major, minor] = /^(\S+) +- .*default=(\d+)\.(\d+)/.exec(line) ?? [];
    if (feature !== undefined && 100 * Number(major) + Number(minor) > 602) late.push(feature);
  };
  await run("mkfs.btrfs", ["--features", "list-all"], { ...operation, onLine });
  return late;
}
