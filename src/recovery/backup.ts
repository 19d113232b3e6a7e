// A whole system in one stream: a line of JSON, then each shared and each unmounted dataset as its pool sends it, then
// each boot environment as `beadm export` writes it, then each dataset of their zones.
import { randomUUID } from "node:crypto";
import { InputError } from "../base/errors.js";
import { Tree } from "../base/tree.js";
import { BACKENDS } from "../storage/backends.js";
import { damaged, notFrom, readHeader, writeHeader } from "../storage/framing.js";
import { isUnmounted, sharedDatasetName, type UnmountedKind, unmountedKindOf } from "../storage/layout.js";
import { type PoolType, splitSnapshotName } from "../storage/pool.js";
import { type DiskLayout, layoutOf } from "./disk-layout.js";
import { FOR_BACKUP } from "../be/facts.js";
import { isValidName } from "../be/names.js";
import { isReserve } from "../be/reserves.js";
import { type Send, sendHeld } from "../be/send.js";
import { prepareExport } from "../be/stream.js";
import type { EnvironmentList } from "../be/list.js";
import type { System } from "../be/system.js";
import { LENT, ZoneEnvironmentList } from "../be/zones.js";

export interface BackupHeader {
  readonly poolType: PoolType;
  readonly poolName: string;
  readonly encrypted: boolean;
  /** The Debian release of the first boot environment. */
  readonly suite: string | undefined;
  /** In bytes: the boot pool, and what the root pool held. */
  readonly bootPool: number;
  readonly used: number;
  readonly timeout: number;
  readonly shared: readonly { readonly name: string; readonly mountpoint: string }[];
  /** The first becomes the default. */
  readonly environments: readonly string[];
  /** A zone's active boot environment names its parent. A dataset that is lent to a zone has none. */
  readonly zones?: readonly { readonly dataset: string; readonly environment?: string }[];
  readonly unmounted?: readonly { readonly name: string; readonly mountpoint: UnmountedKind }[];
  /** One for each disk of the root pool. A backup in format 1 or 2 has none. */
  readonly disks?: readonly Required<DiskLayout>[];
}

const KIND = "backup";
/** Format 2 adds the unmounted datasets. Format 3 adds checksums and the disks' layout. */
export const BACKUP_FORMAT = 3;
const WRITER = "gharial backup";

/** Each name is a boot environment, or a snapshot as `BE@NAME`. Without any, it takes the default one. */
export function backUp(system: System, names: readonly string[], fd: number): Promise<BackupHeader> {
  const { pool, log, signal } = system;
  return sendHeld(system, async (list, hold) => {
    const sources = names.length > 0 ? names.map((name) => list.localName(name)) : [(list.default ?? list.source).name];
    const header = await describeSystem(system, list, sources);
    const label = `backup-${randomUUID().slice(0, 8)}`;
    const prepareDataset = async (dataset: string): Promise<Send<void>> => {
      await pool.snapshot(`${dataset}@${label}`, { [FOR_BACKUP]: "true" });
      hold(`${dataset}@${label}`);
      return () => pool.send(`${dataset}@${label}`, fd, { log, signal });
    };
    // All snapshots are taken before the long copy, so that they are of nearly one moment.
    const parts: { readonly title: string; readonly send: Send<void> }[] = [];
    for (const { name, mountpoint } of header.shared)
      parts.push({ title: mountpoint, send: await prepareDataset(name) });
    for (const { name } of header.unmounted ?? []) parts.push({ title: name, send: await prepareDataset(name) });
    for (const name of sources)
      parts.push({ title: name, send: await prepareExport(system, list, name, { fd, hold }) });
    for (const { dataset } of header.zones ?? []) parts.push({ title: dataset, send: await prepareDataset(dataset) });

    return async () => {
      await writeHeader(fd, { gharial: KIND, format: BACKUP_FORMAT, ...header });
      for (const [index, { title, send }] of parts.entries()) {
        log?.progress((100 * index) / parts.length, `Saving ${title}`);
        await send();
      }
      return header;
    };
  });
}

export async function readBackupHeader(fd: number): Promise<BackupHeader> {
  return parseBackupHeader(await readHeader(fd, { writer: WRITER, newest: BACKUP_FORMAT }));
}

export function parseBackupHeader({ gharial, framing, ...rest }: Record<string, unknown>): BackupHeader {
  const isSize = (bytes: number): boolean => Number.isSafeInteger(bytes) && bytes > 0;
  const header = rest as unknown as BackupHeader;
  const isSound = (): boolean =>
    Object.hasOwn(BACKENDS, header.poolType) &&
    isValidName(header.poolName) &&
    [header.used, header.timeout].every(Number.isInteger) &&
    isSize(header.bootPool) &&
    (header.disks ?? []).every(
      ({ sectorSize, bootPool, rootPool, reserves }) =>
        [sectorSize, bootPool, rootPool].every(isSize) && reserves.every(isReserve),
    ) &&
    header.shared.every(
      ({ name, mountpoint }) => /^shared\/[\w.-]*\w[\w.-]*$/.test(name) && mountpoint.startsWith("/"),
    ) &&
    (header.unmounted ?? []).every(
      ({ name, mountpoint }) => /^unmounted\/[\w-][\w.-]*$/.test(name) && isUnmounted(mountpoint),
    ) &&
    header.environments.length > 0 &&
    header.environments.every(isValidName) &&
    (header.zones ?? []).every(({ dataset }) => dataset.split("/").every(isValidName));
  if (gharial !== KIND || !holds(isSound)) throw notFrom(WRITER);
  // A header without a checksum has this one cross-check. On ZFS, the user may have moved a dataset.
  const moved = header.shared.find(({ name, mountpoint }) => name !== sharedDatasetName(mountpoint));
  if (moved && framing === undefined && header.poolType === "btrfs") {
    throw damaged(`its first line has ${moved.name} mounted on ${moved.mountpoint}`);
  }
  return header;
}

async function describeSystem(
  { pool, disks }: System,
  list: EnvironmentList,
  sources: readonly string[],
): Promise<BackupHeader> {
  const datasets = sources.map((name) =>
    name.includes("@") ? list.getSnapshot(name).snapshot.name : list.get(name).dataset,
  );
  const environments = sources.map((name) => splitSnapshotName(name)[0]);
  const twice = environments.find((name, index) => environments.indexOf(name) < index);
  if (twice !== undefined) throw new InputError("usage", `a backup can hold only one state of ${twice}`);
  await using files = await pool.open(datasets[0] ?? "");
  const tree = new Tree(files.root);
  const layouts = disks.map((disk) => layoutOf(disk, tree));
  const { size, free } = await pool.capacity();
  const unmounted = list.inventory.datasets.flatMap(({ name, facts }) => {
    const mountpoint = unmountedKindOf(facts);
    return mountpoint ? [{ name, mountpoint }] : [];
  });
  return {
    poolType: pool.type,
    poolName: pool.name,
    encrypted: (await pool.isEncrypted?.()) ?? false,
    suite: /^VERSION_CODENAME=(\w+)$/m.exec(tree.read("/etc/os-release") ?? "")?.[1],
    bootPool: Math.max(...layouts.map(({ bootPool }) => bootPool)),
    used: size - free,
    timeout: list.state.timeout,
    shared: list.inventory.datasets.flatMap(({ name, mountpoint }) => (mountpoint ? [{ name, mountpoint }] : [])),
    environments,
    zones: zoneDatasets(list, environments),
    unmounted: unmounted.length > 0 ? unmounted : undefined,
    disks: layouts,
  };
}

function zoneDatasets(list: EnvironmentList, environments: readonly string[]): BackupHeader["zones"] {
  const zones = new ZoneEnvironmentList(list.inventory);
  const active = environments.flatMap((environment) =>
    zones.activeOf(list.get(environment).facts.uuid).map(({ dataset }) => ({ dataset, environment })),
  );
  const lent = list.inventory.datasets.filter(({ facts }) => LENT in facts).map(({ name }) => ({ dataset: name }));
  return [...active, ...lent];
}

/** A test of a header fails too if a member is missing or of another shape. */
function holds(test: () => boolean): boolean {
  try {
    return test();
  } catch (error) {
    if (error instanceof TypeError) return false;
    throw error;
  }
}
