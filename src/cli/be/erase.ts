import { statSync } from "node:fs";
import { GharialError } from "../../base/errors.js";
import { formatSize } from "../../base/size.js";
import { formatTable } from "../../base/table.js";
import type { DiskLayout } from "../../be/erase.js";
import { PARTITIONS, type PartitionRole } from "../../boot/partitions.js";
import { readPartitionTable } from "../../storage/table.js";
import { discover } from "../../target/discovery/discover.js";
import { objectionTo } from "../../target/select.js";
import type { CommandContext } from "../command.js";
import { print } from "../output.js";
import { confirm } from "./question.js";

export interface EraseFlags {
  readonly yes?: boolean;
  readonly dryRun?: boolean;
}

/** Shows the plan, and returns it if the user agrees and the disk is still as it was shown. */
export async function agreeToErase<T extends DiskLayout>(
  makePlan: () => T | Promise<T>,
  flags: EraseFlags,
  context: CommandContext,
): Promise<T | undefined> {
  const plan = await makePlan();
  await refuseInUse(plan.disk, context);
  const shown = describePlan(plan);
  print(shown);
  if (flags.dryRun) return undefined;
  if (!flags.yes && !(await confirm(`Erase all of ${plan.disk}?`, "--yes", context))) {
    print("Nothing was changed.");
    return undefined;
  }
  await refuseInUse(plan.disk, context);
  if (describePlan(await makePlan()) === shown) return plan;
  throw new GharialError("disk-changed", `${plan.disk} has changed since the plan was made`);
}

function describePlan({ disk, sizes }: DiskLayout): string {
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
