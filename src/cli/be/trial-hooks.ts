// The hooks that early-init and /usr/lib/gharial/trial call. If one fails, its standard output is the trial's reason.
import { describeError } from "../../base/errors.js";
import type { System } from "../../be/system.js";
import type { CommandContext } from "../command.js";
import { print } from "../output.js";
import { reportError } from "../report.js";

const LONGEST_REASON = 500;

export async function runTrialHook(
  event: string,
  open: () => Promise<System & AsyncDisposable>,
  context: CommandContext,
): Promise<number> {
  try {
    await using system = await open();
    if (event === "carry-over") await (await import("../../update/trial/trial.js")).prepareBoot(system);
    if (event === "trial-reachable") await (await import("../../update/trial/trial.js")).checkReachable(system);
    if (event === "trial-serves") await (await import("../../update/trial/trial.js")).checkServing(system);
    if (event === "trial-passed") await (await import("../../update/trial/trial.js")).passTrial(system);
    return 0;
  } catch (error) {
    const [reason = ""] = context.log.redact(describeError(error)).split("\n", 1);
    print(reason.slice(0, LONGEST_REASON));
    return reportError(error, context);
  }
}
