// What the scripts and units in system/be call, as `bootadm hook EVENT`.
import { describeError } from "../../base/errors.js";
import { splitOnce } from "../../base/parse.js";
import { exclusively } from "../../be/change.js";
import { EnvironmentList } from "../../be/list.js";
import { refreshKernel } from "../../be/loader.js";
import { openSystem, type System } from "../../be/system.js";
import { repairIfNeeded } from "../../recovery/mirror.js";
import { runsBootEnvironment } from "../../storage/backends.js";
import { pendingOf } from "../../update/draft.js";
import { prune, takeBackup } from "../../update/housekeeping.js";
import { readSettings } from "../../update/settings.js";
import { recordServing } from "../../update/trial/record.js";
import { checkReachable, checkServing, passTrial, prepareBoot } from "../../update/trial/trial.js";
import type { CommandContext } from "../command.js";
import { print } from "../output.js";
import { reportError } from "../report.js";

/** Tells apt's hook to stop apt. Any other failure must not, or a broken Gharial could not be mended. */
const EXIT_NO_BACKUP = 3;
const LONGEST_REASON = 500;
const TRIAL_HOOKS = new Map([
  ["carry-over", prepareBoot],
  ["trial-reachable", checkReachable],
  ["trial-serves", checkServing],
  ["trial-passed", passTrial],
]);

export async function runHook(event: string, context: CommandContext): Promise<number> {
  if (!runsBootEnvironment()) return 0;
  const operation = { log: context.log, signal: context.signal };
  const open = (): ReturnType<typeof openSystem> => openSystem(undefined, operation);
  if (event === "record") {
    await recordServing(operation);
    return 0;
  }
  if (/^(carry-over|trial-)/.test(event)) return runTrialHook(event, open, context);
  await using system = await open();
  if (event === "apt") return await beforeApt(system, context);
  if (event === "kernel") await exclusively(system, ({ source }) => refreshKernel(system, source), { wait: true });
  if (event === "mirror") await repairIfNeeded(system);
  return 0;
}

async function beforeApt(system: System, context: CommandContext): Promise<number> {
  const pending = pendingOf(await EnvironmentList.read(system));
  if (pending) {
    const fate = `${pending.name} boots next and takes this change along, but its trial fails if the two do not fit`;
    context.log.warning(`${fate}. \`gharial update -- apt ...\` makes the change there.`);
  }
  const { aptBackup, keep } = readSettings();
  if (!aptBackup) return 0;
  try {
    const name = await takeBackup(system, { automatic: true, wait: true });
    print(`Kept the system as it is now in the boot environment ${name}`);
  } catch (error) {
    reportError(error, context);
    return EXIT_NO_BACKUP;
  }
  for (const { error } of (await prune(system, keep, { wait: true })).failed) context.log.warning(error.message);
  return 0;
}

/** For early-init and /usr/lib/gharial/trial. If the hook fails, its standard output is the trial's reason. */
async function runTrialHook(
  event: string,
  open: () => Promise<System & AsyncDisposable>,
  context: CommandContext,
): Promise<number> {
  try {
    await using system = await open();
    await TRIAL_HOOKS.get(event)?.(system);
    return 0;
  } catch (error) {
    const [reason] = splitOnce(context.log.redact(describeError(error)), "\n");
    print(reason.slice(0, LONGEST_REASON));
    return reportError(error, context);
  }
}
