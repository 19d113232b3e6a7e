import type { PoolSettings } from "../manifest/schema/target.js";
import { SHARED_DATASETS, type SharedDataset } from "../storage/layout.js";

export interface PlannedDatasets {
  readonly shared: readonly SharedDataset[];
  /** The mount points of the boot environment's children, parents first. */
  readonly inEnvironment: readonly string[];
}

/** The standard datasets and the manifest's. Naming a standard one changes its kind. */
export function planDatasets({ datasets }: PoolSettings): PlannedDatasets {
  const mountpoints = (shared: boolean): string[] =>
    datasets.filter((dataset) => dataset.shared === shared).map(({ mountpoint }) => mountpoint);
  const inEnvironment = mountpoints(false).sort();
  const standard = SHARED_DATASETS.filter(({ mountpoint }) => !inEnvironment.includes(mountpoint));
  const added = mountpoints(true).filter((mountpoint) => !standard.some((one) => one.mountpoint === mountpoint));
  return { shared: [...standard, ...added.map((mountpoint) => ({ mountpoint }))], inEnvironment };
}
