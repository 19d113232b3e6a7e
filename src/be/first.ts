// What an installer needs: a boot environment that is cloned from nothing.
import type { Operation } from "../base/log.js";
import { Scope } from "../base/scope.js";
import type { Disk } from "../block/stack.js";
import { checkKernelArguments } from "../boot/arguments.js";
import { openBootPool } from "../boot/pool.js";
import type { Pool, Properties } from "../storage/pool.js";
import { exclusively } from "./change.js";
import { checkDescription, newFacts } from "./create.js";
import { type EnvironmentFacts, type ExtraEntry, encodeFacts } from "./facts.js";
import { amend } from "./list.js";
import { publish } from "./menu.js";
import { checkName, datasetOf } from "./names.js";
import { makeResident } from "./residence.js";
import { takeSnapshot } from "./snapshots.js";
import { markForDiscovery, markOf, setIncomplete } from "./unfinished.js";

/** Returns the name of its dataset, for the installer to mount and fill. */
export async function createEmptyEnvironment(
  pool: Pool,
  name: string,
  properties?: Properties,
  { incomplete }: Pick<EnvironmentFacts, "incomplete"> = {},
): Promise<string> {
  checkName(name);
  const { facts, native } = newFacts({ properties });
  await pool.create(datasetOf(name), { facts: encodeFacts({ ...facts, incomplete }), properties: native });
  if (incomplete) await markForDiscovery(pool, name);
  return datasetOf(name);
}

export interface FinishOptions extends Operation {
  readonly name: string;
  readonly kernelArguments?: readonly string[];
  /** Its title in the menu. */
  readonly description?: string;
  readonly extraEntries?: readonly ExtraEntry[];
  /** How many seconds the menu waits. */
  readonly timeout?: number;
}

/** Makes a filled boot environment the default, and takes its `@install` snapshot. It can be run again. */
export async function finishInstall(onto: Disk | readonly Disk[], pool: Pool, options: FinishOptions): Promise<void> {
  const { name, kernelArguments = [], description, extraEntries, timeout, log, signal } = options;
  checkKernelArguments(kernelArguments);
  if (description !== undefined) checkDescription(description);
  for (const extra of extraEntries ?? []) {
    checkKernelArguments([...kernelArguments, ...extra.kernelArguments]);
    checkDescription(extra.titleSuffix);
  }
  const disks = [onto].flat();
  using boot = await openBootPool(disks);
  boot.initialize();
  const system = { disks, pool, boot, log, signal };
  await using undo = new Scope();
  // A change begins by destroying what is incomplete.
  if (await setIncomplete(pool, name, undefined)) undo.defer(() => setIncomplete(pool, name, true));
  await exclusively(system, async (list) => {
    const environment = await makeResident(
      system,
      await amend(system, list.get(name), { kernelArguments, description, extraEntries }),
    );
    const earlier = list.snapshots.find((snapshot) => snapshot.name === `${name}@install`);
    if (earlier) await pool.destroy(earlier.snapshot.name);
    await takeSnapshot(system, list, environment, "install");
    // This also flushes the files, and leaves `beadm list` its figures.
    await pool.space([environment.dataset], { exact: true });
    // From here on the menu may name it, so nothing may take it for abandoned.
    undo.move();
    await publish(system, { default: environment.facts.uuid, timeout: timeout ?? list.state.timeout });
    const mark = list.snapshots.find((snapshot) => snapshot.name === `${name}@${markOf(name)}`);
    if (mark) await pool.destroy(mark.snapshot.name);
  });
}
