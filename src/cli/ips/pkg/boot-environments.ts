import { Survey } from "../../../be/survey.js";
import { openSystem, runsBootEnvironment } from "../../../be/system.js";
import type { BootEnvironments } from "../../../ips/image/boot-environments.js";
import { takeBackup } from "../../../update/housekeeping.js";
import { pendingOf } from "../../../update/pending.js";
import { update } from "../../../update/update.js";
import type { CommandContext } from "../../command.js";

/** The boot environments of the running system, if it has any. */
export async function machineBootEnvironments({ log, signal }: CommandContext): Promise<BootEnvironments | undefined> {
  if (!runsBootEnvironment()) return undefined;
  const withSystem = async <T>(work: (system: Awaited<ReturnType<typeof openSystem>>) => Promise<T>): Promise<T> => {
    await using system = await openSystem(undefined, { log, signal });
    return await work(system);
  };
  return {
    pending: await withSystem(async (system) => pendingOf(await Survey.take(system))?.name),
    backUp: (name) => withSystem((system) => takeBackup(system, { name })),
    changeInNew: ({ name, activate }, change) =>
      withSystem(
        async (system) =>
          (await update(system, { name, activate, work: ({ root }) => change(root) })).name ?? undefined,
      ),
  };
}
