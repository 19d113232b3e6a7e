import { formatTable } from "../../base/display.js";
import { formatSize } from "../../base/size.js";
import type { ErasePlan, PlannedPartition } from "../../recovery/erase.js";
import type { CommandContext } from "../command.js";
import { print } from "../output.js";
import { confirm } from "./shared.js";

export interface EraseFlags {
  readonly yes?: boolean;
  readonly dryRun?: boolean;
}

/** Shows the plan, and returns whether to carry it out. */
export async function agreeToErase(plan: ErasePlan, flags: EraseFlags, context: CommandContext): Promise<boolean> {
  const rows = (action: string, partitions: readonly PlannedPartition[]): string[][] =>
    partitions.map(({ number, size, name }) => [`  ${action}`, String(number), formatSize(size), name]);
  const table = formatTable([...rows("destroy", plan.destroyed), ...rows("create", plan.created)], [2]);
  print([`All that is on ${plan.disk} will be lost:`, ...table].join("\n"));
  for (const notice of plan.notices) context.log.warning(notice);
  if (flags.dryRun) return false;
  if (flags.yes || (await confirm(`Erase all of ${plan.disk}?`, "--yes", context))) return true;
  print("Nothing was changed.");
  return false;
}
