import type { Operation } from "../base/log.js";
import type { MountedSystem } from "../base/sandbox.js";
import { mountPlanned } from "../storage/layout.js";
import type { Pool } from "../storage/pool.js";

const DATASET = "/run/dataset";
const MOVE_SCRIPT = `
keep='--xattrs --xattrs-include=* --acls --numeric-owner'
set -f
tar -C "$1" -c $keep --sparse . | tar -C ${DATASET} -x $keep --skip-old-files
sync --file-system ${DATASET}
find "$1" -mindepth 1 -delete`;

/**
 * Data pools, and the shared datasets of a pool that was there before, stay unmounted during an install: no resume
 * may roll them back. This moves into them what was installed at their mount points, and replaces none of their files.
 */
export async function settleDatasets(
  system: MountedSystem,
  pools: readonly Pool[],
  operation: Operation,
): Promise<void> {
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
