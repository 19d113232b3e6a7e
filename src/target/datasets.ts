import { basename, dirname, join } from "node:path";
import type { DatasetSettings, PoolSettings } from "../manifest/schema/target.js";
import {
  isUnmounted,
  SHARED_DATASETS,
  type SharedDataset,
  type UnmountedKind,
  unmountedDatasetName,
} from "../storage/layout.js";
import type { Properties } from "../storage/pool.js";

export interface PlannedDataset extends SharedDataset {
  readonly properties: Properties;
}

export interface UnmountedDataset {
  /** Its name in the pool, such as `unmounted/images`. */
  readonly name: string;
  readonly mountpoint: UnmountedKind;
  readonly properties: Properties;
  /** An existing pool is to lose it. */
  readonly isDeleted: boolean;
}

export interface PlannedDatasets {
  readonly shared: readonly PlannedDataset[];
  /** The boot environment's children, parents first. */
  readonly inEnvironment: readonly PlannedDataset[];
  /** The mount points of shared datasets of an existing pool that are to go. */
  readonly deleted: readonly string[];
  /** Those whose mount point is `none` or `legacy`. They belong to no boot environment. */
  readonly unmounted: readonly UnmountedDataset[];
}

/** The standard datasets and the manifest's. Naming a standard one changes it. */
export function planDatasets(pool: PoolSettings, isRoot: boolean): PlannedDatasets {
  const plan = (dataset: DatasetSettings): PlannedDataset => {
    const mountpoint = mountpointOf(dataset, pool, isRoot);
    const { mode } = SHARED_DATASETS.find((standard) => standard.mountpoint === mountpoint) ?? {};
    return { mountpoint, mode, properties: { ...pool.datasetOptions, ...dataset.options } };
  };
  const select = (test: (dataset: DatasetSettings) => boolean): PlannedDataset[] =>
    pool.datasets
      .filter(test)
      .map(plan)
      .filter(({ mountpoint }) => !isUnmounted(mountpoint))
      .sort(parentsFirst);

  const named = select(() => true).map(({ mountpoint }) => mountpoint);
  const standard = (isRoot ? SHARED_DATASETS : [{ mountpoint: topOf(pool) }])
    .filter(({ mountpoint }) => !named.includes(mountpoint) && !isUnmounted(mountpoint))
    .map((dataset) => ({ ...dataset, properties: pool.datasetOptions }));
  return {
    shared: [...standard, ...select(({ shared, action }) => shared && action !== "delete")],
    inEnvironment: select(({ shared, action }) => !shared && action !== "delete"),
    deleted: select(({ action }) => action === "delete").map(({ mountpoint }) => mountpoint),
    unmounted: planUnmounted(pool, isRoot),
  };
}

function planUnmounted(pool: PoolSettings, isRoot: boolean): UnmountedDataset[] {
  const listed = pool.datasets.flatMap((dataset): UnmountedDataset[] => {
    const mountpoint = mountpointOf(dataset, pool, isRoot);
    // The manifest's rules refuse an unmounted dataset that has no name.
    if (!isUnmounted(mountpoint) || dataset.name === undefined) return [];
    const name = unmountedDatasetName(dataset.name);
    const properties = { ...pool.datasetOptions, ...dataset.options };
    return [{ name, mountpoint, properties, isDeleted: dataset.action === "delete" }];
  });
  // A pool's own top holds our datasets, so the user's fstab gets one of the pool's name to mount.
  const top = unmountedDatasetName(pool.name);
  if (isRoot || pool.mountpoint !== "legacy" || listed.some(({ name }) => name === top)) return listed;
  return [{ name: top, mountpoint: "legacy", properties: pool.datasetOptions, isDeleted: false }, ...listed];
}

/** As on ZFS, a dataset without a mount point of its own lies under that of its parent, or inherits none or legacy. */
export function mountpointOf(dataset: DatasetSettings, pool: PoolSettings, isRoot: boolean): string {
  const { name, mountpoint, shared } = dataset;
  if (mountpoint !== undefined) return mountpoint;
  const top = shared || !isRoot ? topOf(pool) : "/";
  if (name === undefined) return top;
  if (!name.includes("/")) return beneath(top, name);
  const listed = pool.datasets.find((other) => other.name === dirname(name) && other.shared === shared);
  const parent = listed ?? { ...dataset, name: dirname(name) };
  return beneath(mountpointOf(parent, pool, isRoot), basename(name));
}

function beneath(parent: string, name: string): string {
  return isUnmounted(parent) ? parent : join(parent, name);
}

function topOf({ name, mountpoint = `/${name}` }: PoolSettings): string {
  return mountpoint;
}

function parentsFirst(a: PlannedDataset, b: PlannedDataset): number {
  return a.mountpoint < b.mountpoint ? -1 : 1;
}
