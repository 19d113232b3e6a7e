import { formatTable } from "../../base/display.js";
import { required } from "../../base/parse.js";
import { formatSize } from "../../base/size.js";
import { openSystem } from "../../be/system.js";
import type { MirrorStatus } from "../../recovery/mirror.js";
import { readStatus, type Status } from "../../update/status.js";
import type { CommandMain } from "../command.js";
import { print, printJson } from "../output.js";
import { createParser, parse } from "../parser.js";
import { systemAccess } from "../pool-access.js";
import { formatTime, POOL_OPTION, poolSpec } from "./shared.js";

export const main: CommandMain = async (args, context) => {
  const parser = createParser(context)
    .description("Show what runs, what boots next and what failed.")
    .option(...POOL_OPTION)
    .option("--json", "print JSON");
  if (!(await parse(parser, args))) return 0;
  const { root, json } = parser.opts<{ root?: string; json?: boolean }>();
  await using system = await openSystem(poolSpec(root), systemAccess(context));
  const status = await readStatus(system);
  if (json) printJson(status);
  else print([overview(status), ...problems(status)].map((lines) => lines.join("\n")).join("\n\n"));
  return 0;
};

function overview({ running, next, default: standard, previous, trial, pool, mirror, bootPool }: Status): string[] {
  const once = trial?.state === "waiting" ? "on trial" : "once";
  return formatTable([
    ["Running:", `${running ?? "-"}${trial?.state === "running" ? " (on trial)" : ""}`],
    ["Next boot:", `${next ?? "-"}${next === standard ? "" : ` (${once}; the default is ${standard ?? "not set"})`}`],
    ...(previous === null ? [] : [["Previous:", previous]]),
    ["Root pool:", `${pool.name}, ${formatSize(pool.free)} free of ${formatSize(pool.size)}`],
    ...(mirror ? [["Mirror:", `${mirror.state}: ${mirror.members.map(describeMember).join(" and ")}`]] : []),
    ["Boot pool:", `${formatSize(bootPool.used)} used of ${formatSize(bootPool.size)}`],
  ]);
}

function describeMember({ disk, errors }: MirrorStatus["members"][number]): string {
  return (disk ?? "a missing disk") + (errors > 0 ? ` (${errors} errors)` : "");
}

function describeKept({ kind, name, update }: Status["kept"][number]): string {
  const trial = update === null ? "a trial" : `a trial of ${update}`;
  return kind === "environment"
    ? `  What services wrote during ${trial} is kept in ${name}: \`beadm mount ${name} /mnt\` shows it.`
    : `  A shared dataset was migrated during ${trial}. The snapshot ${name} has it as it was before.`;
}

/** A paragraph for each. */
function problems({ trial, kept, failedUpdate, conflicts, warnings, mirror }: Status): string[][] {
  const paragraphs = warnings.map((warning) => [`Warning: ${warning}`]);
  const detail = (label: string, value: string | null): string[] => (value === null ? [] : [`  ${label}: ${value}`]);
  if (mirror?.state === "degraded") {
    paragraphs.push([
      "The mirror is degraded: a disk is missing. `gharial mirror replace DISK` puts a new one in its place.",
    ]);
  }
  if (mirror?.state === "needs repair") {
    paragraphs.push(["Some data may be on one disk of the mirror only. `gharial mirror repair` checks and copies it."]);
  }
  if (trial?.state === "failed") {
    paragraphs.push([
      `The trial boot of ${trial.name} failed: ${required(trial.reason, "the reason")}`,
      ...detail("Check", trial.check),
      ...detail("Boot log", trial.bootLog ?? "none was saved; the console shows what happens"),
      ...detail("Update log", trial.updateLog),
      `  \`beadm activate -t ${trial.name}\` tries it again, and \`beadm destroy ${trial.name}\` gives it up.`,
    ]);
  }
  if (trial?.state === "running" && trial.needsConfirmation) {
    paragraphs.push([`${trial.name} passes its trial only if you run \`gharial confirm\` before the deadline.`]);
  }
  if (kept.length > 0) paragraphs.push(["Failed trials have left data:", ...kept.map(describeKept)]);
  if (failedUpdate) {
    const { time, reason, log } = failedUpdate;
    paragraphs.push([`The update of ${formatTime(new Date(time))} failed: ${reason}`, ...detail("Log", log)]);
  }
  if (conflicts.length > 0) {
    paragraphs.push([
      "Conflicts: these changed both in the update and before the reboot. The update's versions were set aside.",
      ...formatTable(conflicts.map(({ path, kept }) => ["", path, kept])),
      "  Take what you need from each, and then delete it.",
    ]);
  }
  return paragraphs;
}
