// Makes a system anew on one disk, from what `backUp` wrote.
import type { Operation } from "../base/log.js";
import { formatBootPartitions } from "../boot/format.js";
import { partitionDevice } from "../boot/partitions.js";
import { openBootPool } from "../boot/pool.js";
import { createPool } from "../storage/backends.js";
import { UNMOUNTED } from "../storage/layout.js";
import { newUuid } from "../storage/uuid.js";
import type { BackupHeader } from "./backup.js";
import { exclusively } from "./change.js";
import { type DiskLayout, eraseDisk } from "./erase.js";
import { encodeFacts } from "./facts.js";
import { reinstallLoader } from "./loader.js";
import { publish } from "./menu.js";
import { importEnvironment } from "./stream.js";
import { Survey } from "./survey.js";
import { LENT } from "./zones.js";

export interface RestoreOptions extends Operation {
  /** Of the new pool, if the old one was encrypted. */
  readonly passphrase?: string;
}

/** Erases the disk. `fd` has been read up to the end of the header. */
export async function restore(
  header: BackupHeader,
  fd: number,
  layout: DiskLayout,
  options: RestoreOptions,
): Promise<void> {
  const { poolType: type, poolName: name, suite, shared, environments, zones = [], unmounted = [], timeout } = header;
  const { passphrase, log, signal } = options;
  const operation = { log, signal };
  using disk = await eraseDisk(layout, operation);
  await formatBootPartitions(disk, operation);
  const devices = [await partitionDevice(disk, "rootPool")];
  await using pool = await createPool({ type, name, devices, passphrase, suite }, operation);
  using boot = await openBootPool([disk]);
  const system = { ...operation, disks: [disk], pool, boot };

  let done = 0;
  const report = (what: string): void =>
    log?.progress((100 * done++) / (shared.length + environments.length + zones.length + unmounted.length + 1), what);
  for (const { name: dataset, mountpoint } of shared) {
    report(`Restoring ${mountpoint}`);
    await pool.receive(dataset, fd, { ...operation, mountpoint });
  }
  for (const { name: dataset, mountpoint } of unmounted) {
    report(`Restoring ${dataset}`);
    await pool.receive(dataset, fd, { ...operation, facts: { [UNMOUNTED]: mountpoint } });
  }
  for (const [index, environment] of environments.entries()) {
    report(`Restoring ${environment}`);
    await exclusively(system, (survey) =>
      importEnvironment(system, survey, environment, fd, { activate: index === 0 }),
    );
  }
  const restored = await Survey.take(system);
  for (const { dataset, environment } of zones) {
    report(`Restoring ${dataset}`);
    const parent = environment === undefined ? undefined : restored.get(environment).facts.uuid;
    const facts = parent === undefined ? { [LENT]: "true" } : encodeFacts({ uuid: newUuid(), parent, active: 1 });
    await pool.receive(dataset, fd, { ...operation, facts });
  }
  // Last, so that a disk with half a system on it does not boot.
  report("Installing the loader");
  await exclusively(system, async (survey) => {
    await publish(system, { timeout });
    await reinstallLoader(system, survey, survey.source);
  });
}
