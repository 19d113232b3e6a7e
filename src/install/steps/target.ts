import { settleAll } from "../../base/scope.js";
import { createEmptyEnvironment } from "../../be/first.js";
import { formatBootPartitions } from "../../boot/format.js";
import { partitionDevice } from "../../boot/partitions.js";
import type { Operation } from "../../base/log.js";
import type { Checkpoint } from "../../engine/index.js";
import { createPool } from "../../storage/backends.js";
import { Disk } from "../../storage/disk.js";
import { createSharedDatasets } from "../../storage/layout.js";
import { writePartitionTable } from "../../target/partition.js";
import { PLAN, TARGET } from "../keys.js";
import type { InstallPlan } from "../plan.js";

export const targetStep: Checkpoint = {
  name: "target",
  description: "Making partitions and pools",
  cache: "prepare",
  reads: [PLAN],
  writes: [TARGET],
  inputs({ data }): object {
    const { datasets, pool } = data.get(PLAN);
    return { target: { datasets, type: pool.type } };
  },
  localInputs({ data }): object {
    const { document, layout } = data.get(PLAN);
    return { name: document.manifest.name, size: layout.size, target: document.manifest.target };
  },
  async run({ data, log, signal }): Promise<void> {
    const plan = data.get(PLAN);
    const { image, layout, document } = plan;
    image.clearDraft(layout.size);
    await writePartitionTable(image.draft, layout, { log, signal });
    using disk = Disk.open(image.draft);
    const [, poolUuid] = await settleAll([
      formatBootPartitions(disk, { log, signal }),
      makeRootPool(disk, plan, { log, signal }),
    ]);
    data.set(TARGET, { poolUuid, environment: document.manifest.name });
  },
};

/** Returns its uuid. */
async function makeRootPool(disk: Disk, plan: InstallPlan, operation: Operation): Promise<string> {
  const { document, datasets, pool: settings } = plan;
  const devices = [await partitionDevice(disk, "rootPool")];
  await using pool = await createPool({ type: settings.type, name: settings.name, devices }, operation);
  const environment = await createEmptyEnvironment(pool, document.manifest.name);
  for (const mountpoint of datasets.inEnvironment) await pool.createChild(environment, mountpoint.slice(1));
  await createSharedDatasets(pool, datasets.shared);
  return pool.uuid;
}
