import { inheritedEnvironment } from "../../../be/enter.js";
import { EnvironmentList } from "../../../be/list.js";
import { openSystem, type System } from "../../../be/system.js";
import type { BootEnvironments } from "../../../ips/image/boot-environments.js";
import { type ChildImage, type Recursion, recursesInto } from "../../../ips/linked/children.js";
import { runsBootEnvironment } from "../../../storage/backends.js";
import type { UpdateTransaction } from "../../../update/api.js";
import { pendingOf, zonesOf } from "../../../update/draft.js";
import { takeBackup } from "../../../update/housekeeping.js";
import { beginUpdate } from "../../../update/transaction.js";
import type { CommandContext } from "../../command.js";
import { systemAccess } from "../../pool-access.js";

type Operation = Pick<CommandContext, "log" | "signal">;

/** The boot environments of the running system, if it has any. */
export async function machineBootEnvironments(
  context: Operation,
  upgraded?: Recursion,
): Promise<BootEnvironments | undefined> {
  return runsBootEnvironment() ? bootEnvironmentsOf(undefined, context, upgraded) : undefined;
}

/** In a new boot environment, the zones that `upgraded` chooses are also upgraded by their other package managers. */
export async function bootEnvironmentsOf(
  pool: string | undefined,
  context: Operation,
  upgraded?: Recursion,
): Promise<BootEnvironments> {
  return {
    pending: await withSystem(pool, context, async (system) => pendingOf(await EnvironmentList.read(system))?.name),
    backUp: (name) => withSystem(pool, context, (system) => takeBackup(system, { name })),
    changeInNew: ({ name, activate }, change) =>
      withSystem(pool, context, async (system) => {
        await using transaction = await beginUpdate(system, { name, env: inheritedEnvironment() });
        await transaction.run(({ root }) => withZones(transaction, (zones) => change(root, zones)), PACKAGE_WORK);
        const zones = transaction.zones.filter((zone) => recursesInto(`zone:${zone}`, upgraded));
        await transaction.upgrade({ only: "zones", zones });
        return (await transaction.commit({ activate })).name ?? undefined;
      }),
  };
}

export async function machineHasZones(context: Operation): Promise<boolean> {
  if (!runsBootEnvironment()) return false;
  return withSystem(
    undefined,
    context,
    async (system) => (await zonesOf(system, (await EnvironmentList.read(system)).current)).size > 0,
  );
}

const PACKAGE_WORK = { isPackageManager: true };

/** Has all the zones of an update open at once. A failure of `work` is passed around them, since it is not theirs. */
async function withZones(
  transaction: UpdateTransaction,
  work: (zones: readonly ChildImage[]) => Promise<void>,
): Promise<void> {
  const enter = async (entered: readonly ChildImage[]): Promise<PromiseSettledResult<void>[]> => {
    const zone = transaction.zones[entered.length];
    if (zone === undefined) return Promise.allSettled([work(entered)]);
    return transaction.run(
      async (workspace) => {
        const root = (await workspace.mountGuarded?.()) ?? workspace.root;
        return enter([...entered, { name: `zone:${zone}`, root, path: root, isCloned: true }]);
      },
      { ...PACKAGE_WORK, zone },
    );
  };
  const [outcome] = await enter([]);
  if (outcome?.status === "rejected") throw outcome.reason;
}

async function withSystem<T>(
  pool: string | undefined,
  context: Operation,
  work: (system: System) => Promise<T>,
): Promise<T> {
  await using system = await openSystem(pool, systemAccess(context));
  return await work(system);
}
