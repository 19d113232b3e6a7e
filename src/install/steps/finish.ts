import { basename } from "node:path";
import type { Operation } from "../../base/log.js";
import type { MountedSystem } from "../../base/sandbox.js";
import { finishInstall } from "../../be/first.js";
import { menuSettings } from "../../configure/boot-menu.js";
import { formatManifest } from "../../manifest/format.js";
import { mountPlanned } from "../../storage/layout.js";
import type { Pool } from "../../storage/pool.js";
import { reservedSize } from "../../target/pools.js";
import { reservesOf } from "../../target/populate.js";
import { encryptionArguments, enrolDataPools, enrolRootPool } from "../encryption.js";
import { manifestIn } from "../manifest-data.js";
import type { InstallStep } from "./step.js";

const RECORDS = "/var/log/gharial";
/** The memory that is set aside for the kernel that writes a crash dump. */
const CRASH_KERNEL = "crashkernel=512M-:192M";

const DATASET = "/run/dataset";
const MOVE_SCRIPT = `
keep='--xattrs --xattrs-include=* --acls --numeric-owner'
set -f
tar -C "$1" -c $keep --sparse . | tar -C ${DATASET} -x $keep --skip-old-files
sync --file-system ${DATASET}
find "$1" -mindepth 1 -delete`;

export const finishStep: InstallStep = {
  name: "finish",
  description: "Activating the boot environment",
  estimate: 2,
  final: true,
  async run(services, context): Promise<void> {
    const { data, log, signal } = context;
    const { ownsSharedDatasets } = services.target;
    const { document, destination, target } = services.plan;
    const staged = await services.target.open(context);
    await enrolRootPool(services.plan, staged.pool, staged.system, { log, signal });
    const { bootDisks, pool, system, dataPools } = await services.target.mountInPool(context);
    await enrolDataPools(services.plan, dataPools, system, { log, signal });
    await mountLateDatasets(system, ownsSharedDatasets ? dataPools : [pool, ...dataPools], { log, signal });
    const dumps =
      reservedSize(document.manifest.target, "dump") && reservesOf(target).some(({ role }) => role === "dump");
    const menu = menuSettings(document.manifest);
    const kernelArguments = [
      ...(dumps ? [CRASH_KERNEL] : []),
      ...encryptionArguments(services.plan),
      ...menu.kernelArguments,
    ];
    await finishInstall(bootDisks, pool, { ...menu, name: target.environment, kernelArguments, log, signal });

    // A pool that was there before has the records of its own install.
    const records = ownsSharedDatasets ? RECORDS : `${RECORDS}/install-${target.environment}`;
    system.write(`${records}/manifest.yaml`, formatManifest(manifestIn(data)), { mode: 0o600 });
    log.info("the system is installed");
    // An earlier try may have left a shorter copy.
    for (const path of services.logs?.paths ?? []) system.remove(`${records}/${basename(path)}`);
    services.logs?.copyTo(system.resolve(records));
    await pool.commit({ files: true });
    // Freed blocks would double the image, and some held the host keys that were scrubbed. Not every host can do this.
    if (destination.kind === "image")
      await system.namespace.run("fstrim", [system.root], { log, signal, accept: "any" });
    await services.target.close();
    signal.throwIfAborted();
    destination.publish();
  },
};

/**
 * Data pools, and the shared datasets of a pool that was there before, stay unmounted during an install: no resume
 * may roll them back. This moves into them what was installed at their mount points, and replaces none of their files.
 */
async function mountLateDatasets(system: MountedSystem, pools: readonly Pool[], operation: Operation): Promise<void> {
  const late: { pool: Pool; name: string; mountpoint: string }[] = [];
  for (const pool of pools) {
    for (const { name, mountpoint } of (await pool.list()).datasets)
      if (mountpoint) late.push({ pool, name, mountpoint });
  }
  const { namespace } = system;
  const mount = async ({ pool, name }: (typeof late)[number], folder: string): Promise<void> =>
    mountPlanned(await pool.planMounts(name), folder, (spec, at) => namespace.mount(spec, at, operation));

  const deepestFirst = late.toSorted((a, b) => b.mountpoint.length - a.mountpoint.length);
  for (const dataset of deepestFirst) {
    const source = namespace.makeFolder("dataset");
    await mount(dataset, source);
    system.makeFolder(dataset.mountpoint);
    const inside = system.sandbox({ binds: [{ source, target: DATASET, writable: true }] });
    await inside("bash", ["-e", "-o", "pipefail", "-c", MOVE_SCRIPT, "move", dataset.mountpoint], operation);
  }
  for (const dataset of deepestFirst.reverse()) await mount(dataset, system.makeFolder(dataset.mountpoint));
}
