import { homedir } from "node:os";
import { join } from "node:path";
import { readIfPresent, writeFileAtomic } from "../base/files.js";
import type { DiscoveredDisk, Discovery } from "./discovery/model.js";
import type { TargetPlan } from "./plan.js";
import { objectionTo } from "./select.js";

export const RECORD_FILE = "target.json";
const FORMAT = 1;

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

/** Holds a work folder for each unfinished install onto disks. */
export function stateFolder(): string {
  return join(process.env.XDG_STATE_HOME || join(homedir(), ".local/state"), "gharial");
}

export function writeRecord(folder: string, record: DiskRecord): void {
  writeFileAtomic(join(folder, RECORD_FILE), JSON.stringify({ format: FORMAT, ...record }), { mode: 0o600 });
}

/** `unreadable` is a record that is damaged, or in a later format. */
export function readRecord(folder: string): DiskRecord | "unreadable" | undefined {
  const text = readIfPresent(join(folder, RECORD_FILE));
  if (text === undefined) return undefined;
  try {
    const { format, ...record } = JSON.parse(text) as DiskRecord & { format: unknown };
    return format === FORMAT ? record : "unreadable";
  } catch {
    return "unreadable";
  }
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
