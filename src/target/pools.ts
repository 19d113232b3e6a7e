// The manifest's pools, and which of its disks and partitions make up each.
import { nonEmpty } from "../base/parse.js";
import { parseSize } from "../base/size.js";
import type { DiskSettings, PartitionSettings, PoolSettings, Redundancy, Target } from "../manifest/schema/target.js";
import type { Path } from "../manifest/source.js";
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
  // In release 0.1.0 only ZFS could encrypt, and its manifests must keep their meaning.
  return pool.type ?? (zfsFeatureOf(pool) === undefined && !pool.encryption ? "btrfs" : "zfs");
}

/** The first thing that the pool asks for and that only ZFS has. */
export function zfsFeatureOf(pool: PoolSettings): string | undefined {
  const { vdevs, options, datasetOptions, environmentOptions, datasets, volumes } = pool;
  const special = vdevs.find(({ redundancy }) => redundancy !== "mirror" && redundancy !== "none");
  if (special) return `${special.redundancy} devices`;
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
  if (pool !== undefined && named.length === 0) return `there is no pool "${pool}" in target.pools`;
  const fitting = named.filter(({ vdevs }) => vdev === undefined || vdevs.some(({ name }) => name === vdev));
  if (vdev !== undefined && fitting.length === 0) {
    return `there is no vdev "${vdev}" in ${pool === undefined ? "any pool" : `the pool ${pool}`}`;
  }
  if (vdev !== undefined && fitting.length > 1) return `several pools have a vdev "${vdev}"; name the pool too`;
  const [only] = nonEmpty(fitting, "pools of that name");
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

export interface PartitionSpec {
  readonly settings: PartitionSettings;
  readonly path: Path;
  readonly member: Membership | undefined;
}

/** One disk of the manifest, with all that was left unsaid filled in. */
export interface DiskSpec {
  readonly settings: DiskSettings;
  readonly path: Path;
  readonly partitions: readonly PartitionSpec[];
}

const ANY_DISK: DiskSettings = { wipe: false, partitions: [] };
const THE_REST: PartitionSettings = { action: "create", force: false };

/**
 * Decides which partitions make up which pool. Disks that name no pool go to the root pool, if it has none yet.
 * `leastCount` adds disks, for those that the command line names.
 */
export function diskSpecs(target: Target, leastCount: number = 0): DiskSpec[] {
  const extra = Array.from({ length: Math.max(0, leastCount - target.disks.length) }, () => ANY_DISK);
  const specs = [...target.disks, ...extra].map((disk, index) => specFor(disk, ["target", "disks", index], target));
  const root = rootPoolOf(target);
  const members = (spec: DiskSpec): Membership[] => spec.partitions.flatMap(({ member }) => member ?? []);
  if (root?.action !== "create" || specs.flatMap(members).some(({ pool }) => pool === root.name)) return specs;

  const member = { pool: root.name, vdev: root.vdevs[0]?.name };
  const isUnclaimed = (spec: DiskSpec): boolean => members(spec).length === 0;
  const all = specs.some(isUnclaimed) ? specs : [...specs, specFor(ANY_DISK, ["target"], target)];
  return all.map((spec) => (isUnclaimed(spec) ? joined(spec, member) : spec));
}

export function makesPartition({ action }: PartitionSettings): boolean {
  return action === "create" || action === "reuse";
}

function specFor(settings: DiskSettings, path: Path, target: Target): DiskSpec {
  const memberOf = (one: DiskSettings | PartitionSettings): Membership | undefined => {
    const membership = resolveMembership(one, target);
    return typeof membership === "string" ? undefined : membership;
  };
  const partitions = settings.partitions.map((partition, index) => {
    return { settings: partition, path: [...path, "partitions", index], member: memberOf(partition) };
  });
  const member = memberOf(settings);
  return member ? joined({ settings, path, partitions }, member) : { settings, path, partitions };
}

/** The first new partition that has no other purpose joins the pool; without one, a partition is added. */
function joined(spec: DiskSpec, member: Membership): DiskSpec {
  const free = spec.partitions.find(({ settings }) => makesPartition(settings) && settings.type === undefined);
  const partitions = free
    ? spec.partitions.map((partition) => (partition === free ? { ...partition, member } : partition))
    : [...spec.partitions, { settings: THE_REST, path: spec.path, member }];
  return { ...spec, partitions };
}
