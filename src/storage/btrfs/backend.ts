/* eslint-disable @typescript-eslint/require-await -- The interface is asynchronous for the sake of other backends. */
import { existsSync, mkdirSync } from "node:fs";
import { join } from "node:path";
import { GharialError } from "../../base/errors.js";
import type { Backend } from "../pool.js";
import { SNAPSHOTS } from "./catalog.js";
import { mountPool, mountTop } from "./mount.js";
import { BtrfsPool } from "./pool.js";
import { checkProperties } from "./properties.js";
import { findDevices, readSuperblock } from "./superblock.js";
import { writeTag } from "./tag.js";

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
    const identity = readSuperblock(devices[0] ?? "");
    if (!identity) throw new GharialError("no-pool", `mkfs.btrfs left no file system on ${devices.join(" and ")}`);
    const top = mountTop(devices);
    try {
      mkdirSync(join(top.path, SNAPSHOTS), 0o700);
      writeTag(top.path, { key: identity.uuid, created: Date.now(), facts: {} });
      return new BtrfsPool(identity.name, top, {
        uuid: identity.uuid,
        given: devices,
        degraded: false,
        log: operation?.log,
      });
    } catch (error) {
      top[Symbol.dispose]();
      throw error;
    }
  },

  async open(devices, { degraded = false, log } = {}) {
    // A member is blank while its rewrite has yet to begin.
    const [first] = devices.flatMap((device) => readSuperblock(device) ?? []);
    if (!first) return undefined;
    const surroundings = { uuid: first.uuid, given: devices, degraded };
    const { top, readOnly } = await mountPool(first, surroundings);
    return new BtrfsPool(first.name, top, { ...surroundings, readOnly, log });
  },

  async find(name) {
    const found = (await findDevices(`LABEL="${name}"`)).flatMap((device) => readSuperblock(device) ?? []);
    // The members of one pool differ in their numbers. Two devices with the same number are in copies of a pool.
    const lowest = (uuid: string): number =>
      Math.min(...found.filter((other) => other.uuid === uuid && other.member > 0).map(({ member }) => member));
    return found.filter(({ uuid, member }) => member === lowest(uuid)).map(({ device }) => device);
  },
};
