// The partitions of installs that did not finish.
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { unlessMissing } from "../base/errors.js";
import { poolTypeWithSignature } from "../storage/backends.js";
import type { DiscoveredDisk, DiscoveredPartition, DiscoveredPool, Discovery } from "./discovery/model.js";
import { describeTable, readRecord, stateFolder } from "./disk-record.js";
import { hasRole, type Role } from "./roles.js";

/** A pool for data is not among them: it may be older than the install, and outlasts any system. */
const SYSTEM_ROLES: readonly Role[] = ["biosBoot", "esp", "bootPool", "swap", "dump", "rootPool"];
/** The folders of an EFI system partition that an install writes. */
const OUR_LOADERS = /^(gharial|debian)$/i;

/** Whether the disk has our partitions, and no install into them ever reached its end. */
export function holdsUnfinishedInstall({ partitions }: DiscoveredDisk): boolean {
  const boot = partitions.find((partition) => hasRole(partition, "bootPool"));
  const root = partitions.find((partition) => hasRole(partition, "rootPool"));
  if (!boot || !root) return false;
  // Solaris has the same types on an MBR, and nothing in them that blkid knows.
  if (!root.content) return boot.content ? boot.content.emptyMenu === true : root.name !== "";
  const isPool = poolTypeWithSignature(root.content.type) !== undefined;
  return isPool && boot.content?.emptyMenu === true && finishedEnvironments(root.content).length === 0;
}

export function finishedEnvironments({
  environments = [],
  unfinished = [],
}: Partial<Pick<DiscoveredPool, "environments" | "unfinished">>): string[] {
  return environments.filter((name) => !unfinished.includes(name));
}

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
