import { formatBootPartitions } from "../../boot/format.js";
import type { Checkpoint } from "../../engine/index.js";
import { OpenDisks } from "../../target/open-disks.js";
import { rootOf } from "../../target/plan.js";
import { formatReserves, poolsInUse, populatePool } from "../../target/populate.js";
import { PLAN, TARGET } from "../keys.js";

export const targetStep: Checkpoint = {
  name: "target",
  description: "Making partitions and pools",
  cache: "prepare",
  reads: [PLAN],
  writes: [TARGET],
  inputs({ data }): object {
    const { datasets, type, settings } = rootOf(data.get(PLAN).target);
    return { target: { datasets, type, action: settings.action } };
  },
  localInputs({ data }): object {
    const { document, target } = data.get(PLAN);
    const size = target.disks.map(({ before }) => [before.size, before.sectorSize].join("/")).join();
    return { name: document.manifest.name, size, target: document.manifest.target };
  },
  async run({ data, log, signal }): Promise<void> {
    const { destination, target } = data.get(PLAN);
    const operation = { log, signal };
    await destination.partition(target, operation);
    using disks = new OpenDisks();
    for (const { before, created } of target.disks.filter(({ boots }) => boots)) {
      const keepEsp = !created.some(({ role }) => role === "esp");
      await formatBootPartitions(disks.disk(before.path), { ...operation, keepEsp });
    }
    await formatReserves(target, disks, operation);
    for (const pool of poolsInUse(target)) {
      const poolUuid = await populatePool(pool, { ...operation, environment: target.environment, disks, destination });
      if (pool.root) data.set(TARGET, { poolUuid, environment: target.environment });
    }
  },
};
