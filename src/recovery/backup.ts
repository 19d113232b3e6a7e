// A whole system in one stream: a line of JSON, then each shared and each unmounted dataset as its pool sends it, then
// each boot environment as `beadm export` writes it, then each dataset of their zones.
import { randomUUID } from "node:crypto";
import { fstatSync, readSync } from "node:fs";
import * as z from "zod/mini";
import { hasCode, InputError, messageOf } from "../base/errors.js";
import type { JsonObject } from "../base/json.js";
import type { Operation } from "../base/log.js";
import { isNonEmpty, mapNonEmpty, matchGroups, type NonEmpty } from "../base/parse.js";
import { Tree } from "../base/tree.js";
import { type Send, sendHeld } from "../be/change.js";
import { FOR_BACKUP } from "../be/facts.js";
import { hostOwner } from "../be/host.js";
import type { EnvironmentList } from "../be/list.js";
import { isValidName } from "../be/names.js";
import { prepareExport } from "../be/operations.js";
import { RESERVE } from "../be/reserves.js";
import { EXPORT_FORMAT, parseExportHeader } from "../be/stream.js";
import type { System } from "../be/system.js";
import { LENT, ZoneEnvironmentList } from "../be/zones.js";
import { keymapOf } from "../keys/keyboard.js";
import { BACKENDS, isPoolType } from "../storage/backends.js";
import { damaged, notFrom, readHeader, writeHeader } from "../storage/framing.js";
import { isUnmounted, sharedDatasetName, type UnmountedKind, unmountedKindOf } from "../storage/layout.js";
import { type PoolType, splitSnapshotName } from "../storage/pool.js";
import { layoutOf } from "./erase.js";

const plainName = z.string().check(z.refine(isValidName));
const byteCount = z.int().check(z.positive());

const HEADER = z.object({
  poolType: z.custom<PoolType>(isPoolType),
  poolName: plainName,
  encrypted: z.boolean(),
  /** With which the new passphrase will be typed. */
  keymap: z.optional(z.string()),
  /** The Debian release of the first boot environment. */
  suite: z.optional(z.string()),
  bootPool: byteCount,
  /** What the root pool held, in bytes. */
  used: z.int(),
  timeout: z.int(),
  shared: z.array(
    z.object({
      name: z.string().check(z.regex(/^shared\/[\w.-]*\w[\w.-]*$/)),
      mountpoint: z.string().check(z.startsWith("/")),
    }),
  ),
  /** The first becomes the default. */
  environments: z.readonly(z.tuple([plainName], plainName)),
  /** A zone's active boot environment names its parent. A dataset that is lent to a zone has none. */
  zones: z.optional(
    z.array(
      z.object({
        dataset: z.string().check(z.refine((dataset) => dataset.split("/").every(isValidName))),
        environment: z.optional(z.string()),
      }),
    ),
  ),
  unmounted: z.optional(
    z.array(
      z.object({
        name: z.string().check(z.regex(/^unmounted\/[\w-][\w.-]*$/)),
        mountpoint: z.custom<UnmountedKind>((kind) => typeof kind === "string" && isUnmounted(kind)),
      }),
    ),
  ),
  /** One for each disk of the root pool. A backup in format 1 or 2 has none. */
  disks: z.optional(
    z.array(
      z.object({
        sectorSize: byteCount,
        bootPool: byteCount,
        rootPool: byteCount,
        reserves: z.array(RESERVE),
      }),
    ),
  ),
});

export type BackupHeader = z.infer<typeof HEADER>;

export interface VerifiedStream {
  /** Nothing, for an exported boot environment. */
  readonly backup: BackupHeader | undefined;
  /** Release 0.1.0 wrote none. */
  readonly hasChecksums: boolean;
}

const KIND = "backup";
/** Format 2 adds the unmounted datasets. Format 3 adds checksums and the disks' layout. */
const BACKUP_FORMAT = 3;
const WRITER = "gharial backup";

/** Each name is a boot environment, or a snapshot as `BE@NAME`. Without any, it takes the default one. */
export function backUp(system: System, names: readonly string[], fd: number): Promise<BackupHeader> {
  const { pool, log, signal } = system;
  return sendHeld(system, async (list, hold) => {
    const sources: NonEmpty<string> = isNonEmpty(names)
      ? mapNonEmpty(names, (name) => list.localName(name))
      : [(list.default ?? list.source).name];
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
      parts.push({ title: name, send: await prepareExport(hostOwner(system, list), name, { fd, hold }) });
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

function parseBackupHeader({ gharial, framing, ...rest }: JsonObject): BackupHeader {
  const { data: header } = z.safeParse(HEADER, rest, { jitless: true });
  if (gharial !== KIND || !header) throw notFrom(WRITER);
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
  sources: NonEmpty<string>,
): Promise<BackupHeader> {
  const [first] = mapNonEmpty(sources, (name) =>
    name.includes("@") ? list.getSnapshot(name).snapshot.name : list.get(name).dataset,
  );
  const environments = mapNonEmpty(sources, (name) => splitSnapshotName(name)[0]);
  const twice = environments.find((name, index) => environments.indexOf(name) < index);
  if (twice !== undefined) throw new InputError("usage", `a backup can hold only one state of ${twice}`);
  await using files = await pool.open(first);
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
    keymap: keymapOf(tree),
    suite: matchGroups(tree.read("/etc/os-release"), /^VERSION_CODENAME=(\w+)$/m, 1)?.[0],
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

/** Reads a backup or an exported boot environment to its end, to find damage before anything depends on it. */
export async function verifyStream(fd: number, operation: Operation): Promise<VerifiedStream> {
  const writer = "gharial backup` or `beadm export";
  const header = await readHeader(fd, { writer, newest: BACKUP_FORMAT });
  const { gharial, poolType } = header;
  const hasChecksums = header.framing !== undefined;
  if (gharial === KIND) {
    const backup = parseBackupHeader(header);
    await verifyBackup(backup, fd, operation);
    return { backup, hasChecksums };
  }
  if (!String(gharial).endsWith("boot-environment") || !isPoolType(poolType)) throw notFrom(writer);
  await BACKENDS[poolType].checkStream(fd, operation);
  warnOfMore(fd, operation);
  return { backup: undefined, hasChecksums };
}

/** `fd` has been read up to the end of the header. */
export async function verifyBackup(header: BackupHeader, fd: number, operation: Operation): Promise<void> {
  const { poolType, shared, unmounted = [], environments, zones = [] } = header;
  const parts = [
    ...shared.map(({ mountpoint }) => ({ title: mountpoint, isExport: false })),
    ...unmounted.map(({ name }) => ({ title: name, isExport: false })),
    ...environments.map((name) => ({ title: name, isExport: true })),
    ...zones.map(({ dataset }) => ({ title: dataset, isExport: false })),
  ];
  for (const [index, { title, isExport }] of parts.entries()) {
    operation.log?.progress((100 * index) / parts.length, `Checking ${title}`);
    try {
      if (isExport) parseExportHeader(await readHeader(fd, { newest: EXPORT_FORMAT }), poolType);
      await BACKENDS[poolType].checkStream(fd, operation);
    } catch (error) {
      if (!hasCode(error, "bad-stream")) throw error;
      throw new InputError("bad-stream", `${messageOf(error)}, in the part for ${title}`);
    }
  }
  warnOfMore(fd, operation);
}

/** What the stream holds is whole all the same. A device is expected to be larger than it. */
function warnOfMore(fd: number, { log }: Operation): void {
  if (fstatSync(fd).isFile() && readSync(fd, Buffer.alloc(1)) > 0) {
    log?.warning("the file goes on after the end of the stream, and the rest is not used");
  }
}
