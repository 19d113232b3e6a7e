import { basename, dirname, join } from "node:path";
import type { DatasetSettings, PoolSettings } from "../manifest/schema/target.js";
import { SHARED_DATASETS, type SharedDataset } from "../storage/layout.js";
import type { Properties } from "../storage/pool.js";

export interface PlannedDataset extends SharedDataset {
  readonly properties: Properties;
}

export interface PlannedDatasets {
  readonly shared: readonly PlannedDataset[];
  /** The boot environment's children, parents first. */
  readonly inEnvironment: readonly PlannedDataset[];
  /** The mount points of shared datasets of an existing pool that are to go. */
  readonly deleted: readonly string[];
}

/** The standard datasets and the manifest's. Naming a standard one changes it. */
export function planDatasets(pool: PoolSettings, isRoot: boolean): PlannedDatasets {
  const plan = (dataset: DatasetSettings): PlannedDataset => {
    const mountpoint = mountpointOf(dataset, pool, isRoot);
    const { mode } = SHARED_DATASETS.find((standard) => standard.mountpoint === mountpoint) ?? {};
    return { mountpoint, mode, properties: { ...pool.datasetOptions, ...dataset.options } };
  };
  const select = (test: (dataset: DatasetSettings) => boolean): PlannedDataset[] =>
    pool.datasets.filter(test).map(plan).sort(parentsFirst);

  const named = select(() => true).map(({ mountpoint }) => mountpoint);
  const standard = (isRoot ? SHARED_DATASETS : [{ mountpoint: topOf(pool) }])
    .filter(({ mountpoint }) => !named.includes(mountpoint))
    .map((dataset) => ({ ...dataset, properties: pool.datasetOptions }));
  return {
    shared: [...standard, ...select(({ shared, action }) => shared && action !== "delete")],
    inEnvironment: select(({ shared, action }) => !shared && action !== "delete"),
    deleted: select(({ action }) => action === "delete").map(({ mountpoint }) => mountpoint),
  };
}

/** As on ZFS, a dataset without a mount point of its own lies under that of its parent. */
export function mountpointOf(dataset: DatasetSettings, pool: PoolSettings, isRoot: boolean): string {
  const { name = "", mountpoint, shared } = dataset;
  if (mountpoint !== undefined) return mountpoint;
  if (!name.includes("/")) return join(shared || !isRoot ? topOf(pool) : "/", name);
  const listed = pool.datasets.find((other) => other.name === dirname(name) && other.shared === shared);
  const parent = listed ?? { ...dataset, name: dirname(name) };
  return join(mountpointOf(parent, pool, isRoot), basename(name));
}

function topOf({ name, mountpoint = `/${name}` }: PoolSettings): string {
  return mountpoint;
}

function parentsFirst(a: PlannedDataset, b: PlannedDataset): number {
  return a.mountpoint < b.mountpoint ? -1 : 1;
}
