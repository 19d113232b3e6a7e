// The hooks that early-init and /usr/lib/gharial/trial call. If one fails, its standard output is the trial's reason.
import { describeError } from "../../base/errors.js";
import { splitOnce } from "../../base/parse.js";
import type { System } from "../../be/system.js";
import { checkReachable, checkServing, passTrial, prepareBoot } from "../../update/trial/trial.js";
import type { CommandContext } from "../command.js";
import { print } from "../output.js";
import { reportError } from "../report.js";

const LONGEST_REASON = 500;
const HOOKS = new Map([
  ["carry-over", prepareBoot],
  ["trial-reachable", checkReachable],
  ["trial-serves", checkServing],
  ["trial-passed", passTrial],
]);

export async function runTrialHook(
  event: string,
  open: () => Promise<System & AsyncDisposable>,
  context: CommandContext,
): Promise<number> {
  try {
    await using system = await open();
    await HOOKS.get(event)?.(system);
    return 0;
  } catch (error) {
    const [reason] = splitOnce(context.log.redact(describeError(error)), "\n");
    print(reason.slice(0, LONGEST_REASON));
    return reportError(error, context);
  }
}
