import { removeFile } from "../../base/files.js";
import { Scope } from "../../base/scope.js";
import { DeviceStack } from "../../block/stack.js";
import { formatBootPartitions } from "../../boot/pool.js";
import type { Pool } from "../../storage/pool.js";
import { rootOf } from "../../target/plan.js";
import { dryRunPool, formatReserves, poolsInUse, populatePool } from "../../target/populate.js";
import { TARGET } from "../open-target.js";
import { stageFile } from "../resume/work-folder.js";
import type { InstallStep } from "./step.js";

export const targetStep: InstallStep = {
  name: "target",
  description: "Making partitions and pools",
  cache: "prepare",
  writes: [TARGET],
  inputs({ plan }): object {
    const { datasets, type, settings } = rootOf(plan.target);
    return { target: { datasets, type, action: settings.action } };
  },
  localInputs({ plan }): object {
    const { document, target } = plan;
    const size = target.disks.map(({ before }) => [before.size, before.sectorSize].join("/")).join();
    return { name: document.manifest.name, size, target: document.manifest.target };
  },
  async run(services, { data, log, signal }): Promise<void> {
    const { destination, target, document, poolAccess } = services.plan;
    const operation = { log, signal };
    // A failure leaves nothing of an image.
    if (destination.kind === "disks") {
      for (const pool of poolsInUse(target))
        await dryRunPool(pool, await poolAccess.to(pool, operation), poolAccess.keyring);
    }
    removeFile(stageFile(destination));
    await destination.partition(target, operation);
    await using scope = new Scope();
    const disks = scope.use(new DeviceStack(poolAccess.keyring));
    for (const { before, created } of target.disks.filter(({ boots }) => boots)) {
      const keepEsp = !created.some(({ role }) => role === "esp");
      await formatBootPartitions(disks.disk(before.path), { ...operation, keepEsp });
    }
    await formatReserves(target, disks, operation);
    const suite = document.manifest.software.find((entry) => entry.type === "deb")?.suite;
    const context = { environment: target.environment, suite, disks, destination };
    let kept: Pool | undefined;
    for (const plan of poolsInUse(target)) {
      await using opened = new Scope();
      const pool = opened.use(await populatePool(plan, { ...(await poolAccess.to(plan, operation)), ...context }));
      if (!plan.root) continue;
      data.set(TARGET, { poolUuid: pool.uuid, environment: target.environment });
      // A pool that takes its files in one piece is in a helper guest, which is slow to start again.
      if (!pool.unpack || plan.settings.action !== "create") continue;
      await pool.commit({ files: true });
      scope.use(opened.move());
      kept = pool;
    }
    if (kept) services.target.adopt({ allDisks: disks, pool: kept }, scope.move());
  },
};
