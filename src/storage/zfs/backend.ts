import { GharialError } from "../../base/errors.js";
import { splitOnce } from "../../base/parse.js";
import { findTool, run } from "../../base/run.js";
import { Scope } from "../../base/scope.js";
import { findDevices, isSameDevice } from "../../block/device.js";
import { isOnLoopDevice } from "../../block/stack.js";
import type { Backend, OpenOptions, Pool } from "../pool.js";
import { attach, exportAbandoned } from "./attachment.js";
import { createZfsPool, dryRun } from "./create.js";
import { type Label, readLabel } from "./label.js";
import { hasNativeZfs, importedName } from "./native.js";
import { ZfsPool } from "./pool.js";
import { checkProperties } from "./properties.js";
import { parseStatus } from "./status.js";
import { checkStream } from "./stream.js";

export const zfs: Backend = {
  signature: "zfs_member",
  tools: [],
  packages: ["zfs-dkms", "zfsutils-linux", "zfs-zed"],
  canEncrypt: true,
  hasOwnDriver: true,
  checkProperties,
  checkStream,
  needsHelperGuest: async () => !(await hasNativeZfs()),
  create: createZfsPool,
  dryRun,
  open: openZfsPool,
  find: findZfsPools,
  openedAs: importedName,
  closeAbandoned: exportAbandoned,
  isSystem: ({ source }) => source.split("/")[1] === "ROOT",
  deviceOf: ({ source }) => deviceOfImported(splitOnce(source, "/")[0]),
};

async function openZfsPool(given: readonly string[], options: OpenOptions = {}): Promise<Pool | undefined> {
  const label = given.map(readLabel).find((found) => found !== undefined);
  if (!label) return undefined;
  const devices = [...given, ...(await otherMembers(label, given))];
  await using scope = new Scope();
  const pool = scope.use(new ZfsPool(label, devices, await attach(label, devices, options)));
  // A copy of a disk has the GUID of its original, which may be the pool that this machine runs from.
  const { members } = await pool.health();
  if (!members.some(({ device }) => given.some((other) => isSameDevice(device, other)))) {
    const message = `${given.join(" and ")} holds a copy of a pool that is imported here, and ZFS cannot have both`;
    throw new GharialError("pool-in-use", message, { hint: "Work on it from another system." });
  }
  scope.move();
  return pool;
}

async function findZfsPools(name: string): Promise<string[]> {
  const pools = (await labelledDevices()).filter(([, label]) => label.name === name);
  return [...new Map(pools.map(([device, { guid }]) => [guid, device])).values()];
}

async function deviceOfImported(name: string): Promise<string | undefined> {
  const { stdout } = await run("zpool", ["status", "-PLp", name]);
  return parseStatus(stdout).leaves.find(({ isPresent }) => isPresent)?.name;
}

/** The rest of a mirror, among the machine's own disks. Images count only if they are named. */
async function otherMembers({ guid, members }: Label, given: readonly string[]): Promise<string[]> {
  if (given.length >= members || given.some(isOnLoopDevice)) return [];
  const known = given.map((device) => readLabel(device)?.deviceGuid);
  const others = (await labelledDevices()).filter(
    ([device, label]) => label.guid === guid && !isOnLoopDevice(device) && !known.includes(label.deviceGuid),
  );
  return others.map(([device]) => device);
}

async function labelledDevices(): Promise<[string, Label][]> {
  if (!findTool("blkid")) return [];
  const devices = await findDevices(`TYPE=${zfs.signature}`);
  return devices.flatMap((device): [string, Label][] => {
    const label = readLabel(device);
    return label ? [[device, label]] : [];
  });
}
