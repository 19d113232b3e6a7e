import { datasetOf } from "../be/names.js";
import type { PoolSettings } from "../manifest/schema/target.js";
import { sharedDatasetName } from "../storage/layout.js";
import { type Content, describeContent } from "../target/discovery/model.js";
import type { DiskPlan } from "../target/disk-plan.js";
import type { PoolPlan } from "../target/plan.js";
import { redundancyOf } from "../target/pools.js";
import { isEsp, type Role } from "../target/roles.js";
import type { PlannedPackage } from "../transfer/transfer.js";
import type { InstallPlan } from "./plan.js";

/** A plan as plain data. Sizes are in bytes. */
export interface PlanSummary {
  /** The name of the new boot environment. */
  readonly name: string;
  /** Set if the install makes an image. */
  readonly image?: string;
  /** The disks that change. */
  readonly disks: readonly DiskSummary[];
  readonly pools: readonly PoolSummary[];
  readonly software: readonly {
    readonly description: string;
    readonly installedSize: number;
    readonly packages: readonly PlannedPackage[];
  }[];
  readonly downloadSize: number;
  readonly installedSize: number;
  readonly notices: readonly string[];
}

export interface DiskSummary {
  readonly path: string;
  readonly model?: string;
  readonly serial?: string;
  readonly size: number;
  readonly sectorSize: number;
  readonly table: "gpt" | "mbr";
  readonly before: readonly PartitionSummary[];
  readonly after: readonly PartitionSummary[];
  /** What is destroyed outside any partition. */
  readonly alsoDestroyed: readonly string[];
}

export interface PartitionSummary {
  readonly number: number;
  readonly offset: number;
  readonly size: number;
  readonly fate: "kept" | "destroyed" | "new";
  /** What an existing partition holds. */
  readonly content?: Content;
  /** It is kept, but as the EFI system partition it gains the new system's loader. */
  readonly gainsLoader?: true;
  /** What a new partition is for. */
  readonly role?: Role;
  readonly pool?: string;
}

export interface PoolSummary extends Pick<PoolSettings, "name" | "action" | "options" | "volumes"> {
  readonly type: string;
  readonly root: boolean;
  readonly encrypted: boolean;
  readonly devices: readonly { disk: string; partition: number | undefined; redundancy: string }[];
  readonly datasets: readonly {
    readonly name: string;
    readonly mountpoint: string;
    readonly kind: "environment" | "shared" | "destroyed";
    readonly properties: Readonly<Record<string, string>>;
  }[];
}

export const OLD_LOADER = "the loader for BIOS in the first sector";

export function summarize(plan: InstallPlan): PlanSummary {
  const { destination, target, transfers, downloadSize, installedSize } = plan;
  const image = destination.kind === "image" ? destination.name : undefined;
  const rename = (path: string): string => image ?? path;
  return {
    name: target.environment,
    image,
    disks: target.disks.map((disk) => ({ ...summarizeDisk(disk), path: rename(disk.before.path) })),
    pools: target.pools.map((pool) => summarizePool(pool, target.environment, rename)),
    software: transfers.map(({ description, installedSize, packages }) => ({ description, installedSize, packages })),
    downloadSize,
    installedSize,
    notices: target.notices,
  };
}

export function losesData({ before, alsoDestroyed }: DiskSummary): boolean {
  return alsoDestroyed.length > 0 || before.some(({ fate }) => fate === "destroyed");
}

export function summarizeDisk({ before, table, newTable, kept, destroyed, created, boots }: DiskPlan): DiskSummary {
  const { path, model, serial, size, sectorSize, content, blank, bootCode, damage } = before;
  const old = (fate: PartitionSummary["fate"], partitions: DiskPlan["kept"]): PartitionSummary[] =>
    partitions.map(({ number, offset, size, content }) => ({ number, offset, size, fate, content }));
  const fresh = created.map(({ number, offset, size, role, member }): PartitionSummary => {
    return { number, offset, size, fate: "new", role, pool: member?.pool };
  });
  const esp = boots ? kept.find(isEsp) : undefined;
  const withLoader = (one: PartitionSummary): PartitionSummary =>
    one.number === esp?.number ? { ...one, gainsLoader: true } : one;
  const inOrder = (partitions: PartitionSummary[]): PartitionSummary[] =>
    partitions.sort((a, b) => a.offset - b.offset);
  const alsoDestroyed = [
    content && `${describeContent(content)}, on the whole disk`,
    !content && !blank && (damage !== undefined || !before.table) && "whatever the disk holds, which cannot be told",
    bootCode && (newTable || boots) && OLD_LOADER,
  ];
  return {
    path,
    model,
    serial,
    size,
    sectorSize,
    table,
    before: inOrder([...old("kept", kept), ...old("destroyed", destroyed)]),
    after: inOrder([...old("kept", kept).map(withLoader), ...fresh]),
    alsoDestroyed: alsoDestroyed.filter((text) => typeof text === "string"),
  };
}

function summarizePool(plan: PoolPlan, environment: string, rename: (path: string) => string): PoolSummary {
  const { settings, type, root, members, datasets } = plan;
  const { name, action, options, volumes } = settings;
  const top = datasetOf(environment);
  const properties = { ...settings.datasetOptions, ...settings.environmentOptions };
  const planned: PoolSummary["datasets"] = [
    ...(root ? [{ name: top, mountpoint: "/", kind: "environment", properties } as const] : []),
    ...datasets.inEnvironment.map(({ mountpoint, properties }) => {
      return { name: top + mountpoint, mountpoint, kind: "environment", properties } as const;
    }),
    ...datasets.shared.map(({ mountpoint, properties }) => {
      return { name: sharedDatasetName(mountpoint), mountpoint, kind: "shared", properties } as const;
    }),
    ...datasets.deleted.map((mountpoint) => {
      return { name: sharedDatasetName(mountpoint), mountpoint, kind: "destroyed", properties: {} } as const;
    }),
    ...datasets.unmounted.map(({ name: dataset, mountpoint, properties, isDeleted }) => {
      return { name: dataset, mountpoint, kind: isDeleted ? "destroyed" : "shared", properties } as const;
    }),
  ];
  const devices = members.map(({ disk, partition, vdev }) => {
    return { disk: rename(disk), partition, redundancy: members.length > 1 ? redundancyOf(settings, vdev) : "none" };
  });
  const isUsed = action === "create" || action === "existing";
  const encrypted = settings.encryption !== undefined;
  return { name, type, root, encrypted, action, options, volumes, devices, datasets: isUsed ? planned : [] };
}
