import { basename } from "node:path";
import { finishInstall } from "../../be/first.js";
import { menuSettings } from "../../configure/boot-menu.js";
import type { Checkpoint } from "../../engine/index.js";
import { formatManifest } from "../../manifest/format.js";
import { reservedSize } from "../../target/pools.js";
import { reservesOf } from "../../target/populate.js";
import { IN_TARGET, LOGS, PLAN, SITE, TARGET } from "../keys.js";
import { settleDatasets } from "../late-datasets.js";
import { manifestIn } from "../manifest-data.js";

const RECORDS = "/var/log/gharial";
/** The memory that is set aside for the kernel that writes a crash dump. */
const CRASH_KERNEL = "crashkernel=512M-:192M";

export const finishStep: Checkpoint = {
  name: "finish",
  description: "Activating the boot environment",
  estimate: 2,
  final: true,
  reads: [...IN_TARGET, LOGS],
  async run(context): Promise<void> {
    const { data, log, signal } = context;
    const { document, destination, target } = data.get(PLAN);
    const { bootDisks, pool, system, dataPools } = await data.get(SITE).settle(data.get(TARGET), { log, signal });
    await settleDatasets(system, data.get(SITE).ownsSharedDatasets ? dataPools : [pool, ...dataPools], { log, signal });
    const dumps =
      reservedSize(document.manifest.target, "dump") && reservesOf(target).some(({ role }) => role === "dump");
    const menu = menuSettings(document.manifest);
    const kernelArguments = [...(dumps ? [CRASH_KERNEL] : []), ...menu.kernelArguments];
    await finishInstall(bootDisks, pool, { ...menu, name: target.environment, kernelArguments, log, signal });

    // A pool that was there before has the records of its own install.
    const records = data.get(SITE).ownsSharedDatasets ? RECORDS : `${RECORDS}/install-${target.environment}`;
    system.write(`${records}/manifest.yaml`, formatManifest(manifestIn(data)), { mode: 0o600 });
    log.info("the system is installed");
    // An earlier try may have left a shorter copy.
    for (const path of data.get(LOGS)?.paths ?? []) system.remove(`${records}/${basename(path)}`);
    data.get(LOGS)?.copyTo(system.resolve(records));
    await pool.commit({ files: true });
    // Freed blocks would double the image, and some held the host keys that were scrubbed. Not every host can do this.
    if (destination.kind === "image")
      await system.namespace.run("fstrim", [system.root], { log, signal, accept: "any" });
    await data.get(SITE).close();
    signal.throwIfAborted();
    destination.publish();
  },
};
