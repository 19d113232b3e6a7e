// Installs onto disks that did not finish: the record that a resume goes by, and the partitions that they left.
import { readdirSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import * as z from "zod/mini";
import { unlessMissing } from "../base/errors.js";
import { readIfPresent, writeFileAtomic } from "../base/files.js";
import { isJsonObject, StoredFormat } from "../base/json.js";
import type { DiscoveredDisk, DiscoveredPartition, Discovery } from "./discovery/model.js";
import type { TargetPlan } from "./plan.js";
import { finishedEnvironments, hasRole, holdsUnfinishedInstall, type Role } from "./roles.js";
import { objectionTo } from "./select.js";

export const RECORD_FILE = "target.json";

/**
 * What an unfinished install did to the disks, which can no longer be planned from scratch. Device names change and
 * disks get reused, so a resume trusts only the UUIDs that are noted here.
 */
export interface DiskRecord {
  /** A hash of the manifest's name and target. */
  readonly request: string;
  readonly plan: TargetPlan;
  /** The table of each disk as the install left it, by the disk's path. */
  readonly tables: Readonly<Record<string, string>>;
  /** The UUIDs of the pools and the boot environment that it made. */
  readonly made: readonly string[];
}

const FORMAT = new StoredFormat<DiskRecord>({
  name: "the record of an unfinished install",
  version: 1,
  versionMember: "format",
  schema: z.looseObject({
    request: z.string(),
    plan: z.custom<TargetPlan>(isJsonObject),
    tables: z.record(z.string(), z.string()),
    made: z.array(z.string()),
  }),
});

/** Holds a work folder for each unfinished install onto disks. */
export function stateFolder(): string {
  return join(process.env.XDG_STATE_HOME || join(homedir(), ".local/state"), "gharial");
}

export function writeRecord(folder: string, record: DiskRecord): void {
  writeFileAtomic(join(folder, RECORD_FILE), FORMAT.stringify(record), { mode: 0o600 });
}

/** `unreadable` is a record that is damaged, or in a later format. */
export function readRecord(folder: string): DiskRecord | "unreadable" | undefined {
  const text = readIfPresent(join(folder, RECORD_FILE));
  return text === undefined ? undefined : (FORMAT.parseIfUsable(text) ?? "unreadable");
}

export function describeTable({ table, partitions, damage }: DiscoveredDisk): string {
  return JSON.stringify([
    table?.id,
    damage,
    partitions.map(({ uuid, offset, size, type }) => [uuid, offset, size, type]),
  ]);
}

/** Why these are not, or no longer, the disks that the record is about. */
export function mismatchOf({ plan, tables, made }: DiskRecord, { disks, pools }: Discovery): string | undefined {
  for (const { before, created } of plan.disks) {
    const now = disks.find(({ path }) => path === before.path);
    if (!now || describeTable(now) !== tables[before.path]) return `${before.path} has other partitions now`;
    const objection = objectionTo(now);
    if (objection) return `${before.path} cannot be written: ${objection}`;
    const isOnOurs = ({ disk, partition }: { disk: string; partition?: number }): boolean =>
      disk === before.path && created.some(({ number }) => number === partition);
    if (pools.some(({ uuid, members }) => members.some(isOnOurs) && !made.includes(uuid))) {
      return `${before.path} holds another pool now`;
    }
  }
  const gone = plan.pools.find(({ settings, uuid, members }) => {
    const now = pools.find((pool) => pool.uuid === uuid);
    return settings.action === "existing" && JSON.stringify(now?.members) !== JSON.stringify(members);
  });
  return gone && `the pool ${gone.settings.name} is not where it was`;
}

/** A pool for data is not among them: it may be older than the install, and outlasts any system. */
const SYSTEM_ROLES: readonly Role[] = ["biosBoot", "esp", "bootPool", "swap", "dump", "rootPool"];
/** The folders of an EFI system partition that an install writes. */
const OUR_LOADERS = /^(gharial|debian)$/i;

/** The UUIDs of the partitions that unfinished installs made, and that nothing else has come to use. */
export function findLeftovers({ disks, pools }: Discovery): string[] {
  const working = pools.filter((pool) => finishedEnvironments(pool).length > 0).flatMap(({ members }) => members);
  return disks
    .filter((disk) => !working.some((member) => member.disk === disk.path))
    .flatMap((disk) => {
      const recorded = recordedRoles(disk);
      // An install that stopped before it made the pool may have left nothing that shows whose the partitions are.
      const lacksPool = disk.partitions.some(({ number, content }) => recorded.get(number) === "rootPool" && !content);
      if (!lacksPool && !holdsUnfinishedInstall(disk)) return [];
      return disk.partitions.filter((partition) => isLeftover(partition, recorded.get(partition.number)));
    })
    .map(({ uuid }) => uuid);
}

function isLeftover(partition: DiscoveredPartition, recorded: Role | undefined): boolean {
  const { content } = partition;
  const role = recorded ?? SYSTEM_ROLES.find((one) => hasRole(partition, one));
  if (role === "plain") return content === undefined;
  // Another system may have put its loader there since.
  if (role === "esp") return !content?.otherDebian && (content?.loaders ?? []).every((name) => OUR_LOADERS.test(name));
  return role !== undefined;
}

/** What this machine's record of the install says that it made. It knows the partitions that have no name of ours. */
function recordedRoles(disk: DiscoveredDisk): Map<number, Role> {
  const folders = unlessMissing(() => readdirSync(stateFolder())) ?? [];
  const created = folders.flatMap((folder) => {
    const record = folder.startsWith("install") ? readRecord(join(stateFolder(), folder)) : undefined;
    if (typeof record !== "object" || record.tables[disk.path] !== describeTable(disk)) return [];
    return record.plan.disks.find(({ before }) => before.path === disk.path)?.created ?? [];
  });
  return new Map(created.map(({ number, role }) => [number, role]));
}
