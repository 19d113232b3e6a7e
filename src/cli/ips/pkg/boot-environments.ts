import { inheritedEnvironment } from "../../../be/enter.js";
import { Survey } from "../../../be/survey.js";
import { openSystem, runsBootEnvironment, type System } from "../../../be/system.js";
import type { BootEnvironments } from "../../../ips/image/boot-environments.js";
import { takeBackup } from "../../../update/housekeeping.js";
import { pendingOf } from "../../../update/pending.js";
import { beginUpdate } from "../../../update/transaction.js";
import { zonesOf } from "../../../update/zones.js";
import type { CommandContext } from "../../command.js";

/** The boot environments of the running system, if it has any. `withZones` has a new one upgrade its zones too. */
export async function machineBootEnvironments(
  context: CommandContext,
  withZones: boolean,
): Promise<BootEnvironments | undefined> {
  if (!runsBootEnvironment()) return undefined;
  return {
    pending: await withSystem(context, async (system) => pendingOf(await Survey.take(system))?.name),
    backUp: (name) => withSystem(context, (system) => takeBackup(system, { name })),
    changeInNew: ({ name, activate }, change) =>
      withSystem(context, async (system) => {
        await using transaction = await beginUpdate(system, { name, env: inheritedEnvironment() });
        await transaction.run(({ root }) => change(root), { isPackageManager: true });
        if (withZones) await transaction.upgrade({ only: "zones" });
        return (await transaction.commit({ activate })).name ?? undefined;
      }),
  };
}

export async function machineHasZones(context: CommandContext): Promise<boolean> {
  if (!runsBootEnvironment()) return false;
  return withSystem(context, async (system) => (await zonesOf(system, (await Survey.take(system)).current)).size > 0);
}

async function withSystem<T>({ log, signal }: CommandContext, work: (system: System) => Promise<T>): Promise<T> {
  await using system = await openSystem(undefined, { log, signal });
  return await work(system);
}
