import { rmSync } from "node:fs";
import { formatBootPartitions } from "../../boot/format.js";
import type { Checkpoint } from "../../engine/index.js";
import { OpenDisks } from "../../target/open-disks.js";
import { rootOf } from "../../target/plan.js";
import { formatReserves, poolsInUse, populatePool, rehearsePool } from "../../target/populate.js";
import { PLAN, TARGET } from "../keys.js";
import { stageFile } from "../resume/work-folder.js";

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
    const { destination, target, document, poolAccess } = data.get(PLAN);
    const operation = { log, signal };
    // A failure leaves nothing of an image.
    if (destination.kind === "disks") {
      for (const pool of poolsInUse(target)) await rehearsePool(pool, await poolAccess.to(pool, operation));
    }
    rmSync(stageFile(destination), { force: true });
    await destination.partition(target, operation);
    using disks = new OpenDisks();
    for (const { before, created } of target.disks.filter(({ boots }) => boots)) {
      const keepEsp = !created.some(({ role }) => role === "esp");
      await formatBootPartitions(disks.disk(before.path), { ...operation, keepEsp });
    }
    await formatReserves(target, disks, operation);
    const suite = document.manifest.software.find((entry) => entry.type === "deb")?.suite;
    for (const pool of poolsInUse(target)) {
      const access = await poolAccess.to(pool, operation);
      const poolUuid = await populatePool(pool, {
        ...access,
        environment: target.environment,
        suite,
        disks,
        destination,
      });
      if (pool.root) data.set(TARGET, { poolUuid, environment: target.environment });
    }
  },
};
