import { parseSize } from "../base/size.js";
import type { DiskSettings, PartitionSettings, PoolSettings, Redundancy, Target } from "../manifest/schema/target.js";
import type { PoolType } from "../storage/pool.js";

/** The dataset properties that btrfs has a counterpart for. */
const BTRFS_PROPERTIES = ["compression"];

/** Where a disk or partition goes. */
export interface Membership {
  readonly pool: string;
  readonly vdev: string | undefined;
}

export function rootPoolOf({ pools }: Target): PoolSettings | undefined {
  return pools.find(({ root }) => root ?? pools.length === 1);
}

export function poolTypeOf(pool: PoolSettings): PoolType {
  return pool.type ?? (zfsFeatureOf(pool) === undefined ? "btrfs" : "zfs");
}

/** The first thing that the pool asks for and that only ZFS has. */
export function zfsFeatureOf(pool: PoolSettings): string | undefined {
  const { vdevs, options, datasetOptions, environmentOptions, datasets, volumes } = pool;
  const special = vdevs.find(({ redundancy }) => redundancy !== "mirror" && redundancy !== "none");
  if (special) return `${special.redundancy} devices`;
  if (pool.encryption) return "encryption";
  if (vdevs.length > 1) return "several groups of devices";
  if (volumes.some(({ use }) => use === "none")) return "volumes";
  const ofDatasets = [datasetOptions, environmentOptions, ...datasets.map((dataset) => dataset.options)];
  const unknown = ofDatasets.flatMap(Object.keys).filter((name) => !BTRFS_PROPERTIES.includes(name));
  const [property] = [...Object.keys(options), ...unknown];
  return property && `the property ${property}`;
}

export function redundancyOf({ vdevs }: PoolSettings, vdev: string | undefined): Redundancy {
  return vdevs.find(({ name }) => name === vdev)?.redundancy ?? "mirror";
}

/** Fills in whichever of `pool` and `vdev` the other makes plain. A message says why that cannot be done. */
export function resolveMembership(
  { pool, vdev }: Pick<DiskSettings | PartitionSettings, "pool" | "vdev">,
  { pools }: Target,
): Membership | string | undefined {
  if (pool === undefined && vdev === undefined) return undefined;
  const named = pools.filter(({ name }) => name === (pool ?? name));
  if (named.length === 0) return `there is no pool "${pool ?? ""}" in target.pools`;
  const fitting = named.filter(({ vdevs }) => vdev === undefined || vdevs.some(({ name }) => name === vdev));
  const [only] = fitting;
  if (!only) return `there is no vdev "${vdev ?? ""}" in ${pool === undefined ? "any pool" : `the pool ${pool}`}`;
  if (fitting.length > 1) return `several pools have a vdev "${vdev ?? ""}"; name the pool too`;
  if (only.action !== "create") return `the pool ${only.name} is not being created, so nothing can join it`;
  if (vdev === undefined && only.vdevs.length > 1) return `the pool ${only.name} has several vdevs; name one`;
  return { pool: only.name, vdev: vdev ?? only.vdevs[0]?.name };
}

/** A volume for swap or dumps is another way to give their size. They become partitions. */
export function reservedSize(target: Target, use: "swap" | "dump"): number | "auto" | undefined {
  const volume = target.pools
    .flatMap(({ volumes }) => volumes)
    .find((one) => one.use === use && one.action !== "delete");
  const setting = volume?.size ?? target[use];
  if (setting === undefined) return undefined;
  return setting === "off" ? 0 : (parseSize(setting) ?? "auto");
}
