// Makes, finds and opens ZFS pools.
import { randomUUID } from "node:crypto";
import { ftruncateSync } from "node:fs";
import { join } from "node:path";
import { GharialError, InputError } from "../../base/errors.js";
import { temporaryFolder, withOpen } from "../../base/files.js";
import { waitForLock } from "../../base/lock.js";
import { splitOnce } from "../../base/parse.js";
import { findTool, run } from "../../base/run.js";
import { Scope } from "../../base/scope.js";
import { GiB } from "../../base/size.js";
import { findDevices, isSameDevice } from "../../block/device.js";
import { DeviceStack, isOnLoopDevice } from "../../block/stack.js";
import { RELEASES } from "../../platform/index.js";
import type { Access, Backend, DeviceGroup, OpenOptions, Pool, PoolSpec, Properties, PropertySets } from "../pool.js";
import {
  attach,
  attachment,
  claimForGuest,
  creationLock,
  exportAbandoned,
  hostFor,
  joinUsers,
  TEMPORARY_PREFIX,
} from "./attachment.js";
import { featureListOf, releasesIn } from "./driver.js";
import { type Label, readLabel } from "./label.js";
import { hasNativeZfs, importedName } from "./native.js";
import { ZfsPool } from "./pool.js";
import { checkProperties, FORMAT, optionsFor, POOL_TAG } from "./properties.js";
import { Session } from "./session.js";
import { parseStatus } from "./status.js";
import { checkStream } from "./stream.js";

/** What Linux needs of a file system, and what suits most disks. A manifest can overrule each. */
const POOL_DEFAULTS = { ashift: "12" };
const DATASET_DEFAULTS = { compression: "on", acltype: "posix", xattr: "sa", atime: "off" };
const ENCRYPTED = { encryption: "on", keyformat: "passphrase", keylocation: "prompt" };
/** These belong to one import, or are ours to set. */
const RESERVED = ["altroot", "bootfs", "cachefile", "readonly", "tname"];

const SCRATCH_SIZE = GiB;

const KEYWORDS: Readonly<Record<DeviceGroup["kind"], readonly string[]>> = {
  none: [],
  mirror: ["mirror"],
  raidz: ["raidz"],
  raidz2: ["raidz2"],
  raidz3: ["raidz3"],
  log: ["log"],
  logmirror: ["log", "mirror"],
  cache: ["cache"],
  spare: ["spare"],
};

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

async function createZfsPool(spec: PoolSpec, operation: Access = {}): Promise<Pool> {
  const { name, devices, properties = {}, passphrase, suite } = spec;
  const reserved = RESERVED.find((property) => property in properties);
  if (reserved) throw new InputError("bad-property", `the property "${reserved}" is one that Gharial sets`);
  await using scope = new Scope();
  const host = scope.use(await hostFor(devices, operation));
  const session = new Session(host, name, TEMPORARY_PREFIX + randomUUID().slice(0, 8), operation.log);
  using _making = await waitForLock(creationLock(), { shared: true, signal: operation.signal });

  // A host with a newer ZFS must not turn on features that the system on the pool cannot read.
  const openZfs = RELEASES.find((known) => known.suite === suite)?.openZfs;
  const release = releasesIn(host.featureLists)
    .slice(0, -1)
    .find((older) => older === openZfs);
  const ofPool = { ...POOL_DEFAULTS, ...(release && { compatibility: featureListOf(release) }), ...properties };
  const ofTop = { ...DATASET_DEFAULTS, ...(passphrase !== undefined && ENCRYPTED), [POOL_TAG]: String(FORMAT) };
  const args = [
    ...["create", "-f", "-m", "none", "-t", session.importedAs],
    ...optionsFor({ ...ofPool, cachefile: "none" }),
    ...optionsFor({ ...ofTop, canmount: "off" }, "-O"),
    ...[name, ...vdevArguments(spec, (device) => host.deviceThere(device) ?? device)],
  ];
  await session.ask("zpool", args, { log: operation.log, input: passphrase && `${passphrase}\n` });
  const guid = (await session.ask("zpool", ["list", "-Hpo", "guid", session.importedAs])).trim();
  if (host.isPrivate) await claimForGuest({ guid, name }, devices, scope, operation);
  scope.use(await joinUsers(session, guid, operation));
  return new ZfsPool(
    { guid, members: devices.length },
    devices,
    attachment(scope, { session, readOnly: false, passphrase }),
  );
}

/** A keyword holds until the next, so the devices that have none come first. */
export function vdevArguments({ devices, striped, groups }: PoolSpec, nameOf: (device: string) => string): string[] {
  const all = groups ?? [{ kind: striped ? "none" : "mirror", devices }];
  const order = Object.keys(KEYWORDS);
  const sorted = all
    .map((group) =>
      group.kind === "mirror" && group.devices.length === 1 ? { ...group, kind: "none" as const } : group,
    )
    .sort((a, b) => order.indexOf(a.kind) - order.indexOf(b.kind));
  return sorted.flatMap(({ kind, devices: members }, index) => {
    const [heading] = KEYWORDS[kind];
    const isRepeated =
      ["log", "cache", "spare"].some((keyword) => keyword === heading) &&
      KEYWORDS[sorted[index - 1]?.kind ?? "none"][0] === heading;
    return [...KEYWORDS[kind].slice(isRepeated ? 1 : 0), ...members.map(nameOf)];
  });
}

/** Only ZFS knows all its properties and their values. So they are tried on a pool in a scratch file. */
async function dryRun(
  { name, properties }: Pick<PoolSpec, "name" | "properties">,
  sets: PropertySets,
  operation: Access,
): Promise<void> {
  using folder = temporaryFolder();
  const file = join(folder.path, "pool");
  withOpen(file, "wx", (fd) => ftruncateSync(fd, SCRATCH_SIZE));
  await using stack = new DeviceStack();
  const devices = [await stack.wholeFile(file)];
  await using pool = await createZfsPool({ type: "zfs", name, devices, properties }, operation);
  // Whether a reservation fits says nothing about the real pool.
  const unreserved = (set: Properties): Properties =>
    Object.fromEntries(Object.entries(set).filter(([property]) => !property.endsWith("reservation")));
  for (const [index, set] of sets.datasets.entries()) await pool.create(`d${index}`, { properties: unreserved(set) });
  for (const [index, set] of sets.volumes.entries()) await pool.volumes?.create(`v${index}`, GiB / 64, unreserved(set));
}
