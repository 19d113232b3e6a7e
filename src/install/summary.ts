import { datasetOf } from "../be/names.js";
import { sharedDatasetName } from "../storage/layout.js";
import type { PlannedPartition } from "../target/layout.js";
import type { PlannedPackage } from "../transfer/transfer.js";
import type { InstallPlan } from "./plan.js";

/** A plan as plain data. Sizes are in bytes. */
export interface PlanSummary {
  readonly name: string;
  readonly image: string;
  readonly size: number;
  readonly partitions: readonly PlannedPartition[];
  readonly pool: { readonly name: string; readonly type: string };
  readonly datasets: readonly { readonly name: string; readonly mountpoint: string; readonly shared: boolean }[];
  readonly software: readonly {
    readonly description: string;
    readonly installedSize: number;
    readonly packages: readonly PlannedPackage[];
  }[];
  readonly downloadSize: number;
  readonly installedSize: number;
}

export function summarize(plan: InstallPlan): PlanSummary {
  const { document, image, layout, pool, datasets, transfers, downloadSize, installedSize } = plan;
  const { name } = document.manifest;
  const root = datasetOf(name);
  return {
    name,
    image: image.path,
    size: layout.size,
    partitions: layout.partitions,
    pool: { name: pool.name, type: pool.type },
    datasets: [
      { name: root, mountpoint: "/", shared: false },
      ...datasets.inEnvironment.map((mountpoint) => ({ name: root + mountpoint, mountpoint, shared: false })),
      ...datasets.shared.map(({ mountpoint }) => ({ name: sharedDatasetName(mountpoint), mountpoint, shared: true })),
    ],
    software: transfers.map(({ description, installedSize, packages }) => ({ description, installedSize, packages })),
    downloadSize,
    installedSize,
  };
}
