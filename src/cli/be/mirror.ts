import type { Command } from "commander";
import { hasCode } from "../../base/errors.js";
import { openSystem, type System } from "../../be/system.js";
import { joinMirror, type MirrorRequest, planMirror } from "../../recovery/join-mirror.js";
import { repairMirror } from "../../recovery/mirror.js";
import type { CommandContext, CommandMain } from "../command.js";
import { print } from "../output.js";
import { createParser, parse } from "../parser.js";
import { systemAccess } from "../pool-access.js";
import { showProgress } from "../progress.js";
import { withFailureLog } from "./logs.js";
import { agreeToErase, type EraseFlags, POOL_OPTION, poolSpec } from "./shared.js";

export const main: CommandMain = (args, context) =>
  withFailureLog("mirror", context, async () => {
    const parser = createParser(context)
      .description("Keep the system on two disks, so that it boots and runs with either one missing.")
      .option(...POOL_OPTION)
      .configureHelp({ showGlobalOptions: true });
    const open = (): ReturnType<typeof openSystem> =>
      openSystem(poolSpec(parser.opts<{ root?: string }>().root), systemAccess(context));
    const join = async (request: MirrorRequest, flags: EraseFlags): Promise<void> => {
      await using system = await open();
      await planAndJoin(system, request, flags, context);
    };
    const erasing = (syntax: string): Command =>
      parser.command(syntax).option("--yes", "erase the disk without asking").option("--dry-run", "only show the plan");

    erasing("attach <disk>")
      .description("erase a disk, and make it the second half")
      .action((disk: string, flags: EraseFlags) => join({ action: "attach", disk }, flags));
    erasing("replace <disk> [new]")
      .usage("[OLD] NEW")
      .description("erase a disk, and put it in the place of the missing one; or give OLD and NEW")
      .action((first: string, second: string | undefined, flags: EraseFlags) =>
        join(
          second === undefined ? { action: "replace", disk: first } : { action: "replace", old: first, disk: second },
          flags,
        ),
      );
    parser
      .command("repair")
      .description("check all data, and make both disks alike again")
      .action(async () => {
        const repair = async (): Promise<void> => {
          await using system = await open();
          await repairMirror(system);
        };
        await repair().catch(async (error: unknown) => {
          // The scrub may be the first to tell which disk is stale. A pool that is not running can then be mounted without it.
          if (!hasCode(error, "stale-in-use") || poolSpec(parser.opts<{ root?: string }>().root) === undefined)
            throw error;
          await repair();
        });
        print("The mirror is healthy.");
      });
    await parse(parser, args);
    return 0;
  });

async function planAndJoin(
  system: System,
  request: MirrorRequest,
  flags: EraseFlags,
  context: CommandContext,
): Promise<void> {
  const plan = await planMirror(system, request);
  if (!(await agreeToErase(plan.erasure, flags, context))) return;
  // The pool may have changed while the question waited.
  if (!flags.yes) await planMirror(system, request);
  {
    using _progress = showProgress(context);
    await joinMirror(system, plan);
  }
  print(`${plan.disk} is now half of the mirror ${system.pool.name}.`);
}
