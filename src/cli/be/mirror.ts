import { statSync } from "node:fs";
import { GharialError } from "../../base/errors.js";
import { formatSize } from "../../base/size.js";
import { formatTable } from "../../base/table.js";
import { joinMirror, type MirrorPlan, type MirrorRequest, planMirror } from "../../be/join-mirror.js";
import { repairMirror } from "../../be/mirror.js";
import { openSystem, type System } from "../../be/system.js";
import { PARTITIONS, type PartitionRole } from "../../boot/partitions.js";
import { readPartitionTable } from "../../storage/table.js";
import { discover } from "../../target/discovery/discover.js";
import { objectionTo } from "../../target/select.js";
import type { CommandContext, CommandMain } from "../command.js";
import { print } from "../output.js";
import { createParser, parse } from "../parser.js";
import { showProgress } from "../progress.js";
import { withFailureLog } from "./logs.js";
import { confirm } from "./question.js";
import { POOL_OPTION, poolSpec } from "./shared.js";

interface Flags {
  readonly root?: string;
  readonly yes?: boolean;
  readonly dryRun?: boolean;
}

export const main: CommandMain = (args, context) =>
  withFailureLog("mirror", context, async () => {
    const parser = createParser(context)
      .description("Keep the system on two disks, so that it boots and runs with either one missing.")
      .option(...POOL_OPTION)
      .option("--yes", "erase the disk without asking")
      .option("--dry-run", "only show the plan");
    const open = (): ReturnType<typeof openSystem> =>
      openSystem(poolSpec(parser.opts<Flags>().root), { log: context.log, signal: context.signal });
    const join = async (request: MirrorRequest): Promise<void> => {
      await using system = await open();
      await planAndJoin(system, request, parser.opts<Flags>(), context);
    };

    parser
      .command("attach <disk>")
      .description("erase a disk, and make it the second half")
      .action((disk: string) => join({ action: "attach", disk }));
    parser
      .command("replace <disk> [new]")
      .usage("[OLD] NEW")
      .description("erase a disk, and put it in the place of the missing one; or give OLD and NEW")
      .action((first: string, second?: string) =>
        join(
          second === undefined ? { action: "replace", disk: first } : { action: "replace", old: first, disk: second },
        ),
      );
    parser
      .command("repair")
      .description("check all data, and make both disks alike again")
      .action(async () => {
        await using system = await open();
        await repairMirror(system);
        print("The mirror is healthy.");
      });
    await parse(parser, args);
    return 0;
  });

async function planAndJoin(
  system: System,
  request: MirrorRequest,
  flags: Flags,
  context: CommandContext,
): Promise<void> {
  const plan = await planMirror(system, request);
  await refuseInUse(plan.disk, context);
  const shown = describePlan(plan);
  print(shown);
  if (flags.dryRun) return;
  if (!flags.yes && !(await confirm(`Erase all of ${plan.disk}?`, "--yes", context))) {
    print("Nothing was changed.");
    return;
  }
  await refuseInUse(plan.disk, context);
  if (describePlan(await planMirror(system, request)) !== shown) {
    throw new GharialError("disk-changed", `${plan.disk} has changed since the plan was made`);
  }
  {
    using _progress = showProgress(context);
    await joinMirror(system, plan);
  }
  print(`${plan.disk} is now half of the mirror ${system.pool.name}.`);
}

function describePlan({ disk, sizes }: MirrorPlan): string {
  const doomed = (readPartitionTable(disk)?.partitions ?? []).map(({ number, size, name, uuid }) => [
    "  destroy",
    String(number),
    formatSize(size),
    name || uuid,
  ]);
  const made = Object.entries(sizes).map(([role, size], index) => [
    "  create",
    String(index + 1),
    formatSize(size),
    PARTITIONS[role as PartitionRole].name,
  ]);
  return [`All that is on ${disk} will be lost:`, ...formatTable([...doomed, ...made], [2])].join("\n");
}

/** An image that is in use is refused when it is attached, which is also before any write. */
async function refuseInUse(path: string, { log, signal }: CommandContext): Promise<void> {
  if (statSync(path).isFile()) return;
  const [disk] = (await discover({ devices: [path], deep: false, log, signal })).disks;
  const objection = disk ? objectionTo(disk) : "it is no disk";
  if (objection !== undefined) throw new GharialError("disk-in-use", `cannot erase ${path}: ${objection}`);
}
