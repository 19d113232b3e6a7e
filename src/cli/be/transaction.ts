// What `gharial update` and `gharial rollback` have in common.
import { type Command, InvalidArgumentError } from "commander";
import { formatTable } from "../../base/display.js";
import { InputError } from "../../base/errors.js";
import { inheritedEnvironment } from "../../be/enter.js";
import { EnvironmentList } from "../../be/list.js";
import type { System } from "../../be/system.js";
import type { UpdateEvent, UpdateOptions, UpdateResult, UpdateTransaction } from "../../update/api.js";
import { pendingOf } from "../../update/draft.js";
import { reboot } from "../../update/reboot.js";
import { CHECK_NAMES, type CheckName, DEADLINE_RANGE, type UpdateSettings } from "../../update/settings.js";
import { print, printError } from "../output.js";
import { FILE_SIGNS, POOL_OPTION, packageRows } from "./shared.js";

export interface TransactionFlags {
  readonly root?: string;
  readonly name?: string;
  readonly description?: string;
  readonly deadline?: number;
  readonly confirm?: boolean;
  readonly skipCheck?: readonly CheckName[];
  readonly reboot?: boolean;
  readonly fast?: boolean;
  readonly json?: boolean;
}

const MOST_FILES_SHOWN = 20;

export function addTransactionOptions(parser: Command): Command {
  return parser
    .option("--name <name>", "the new boot environment's name")
    .option("-d, --description <text>", "its title in the boot menu")
    .option("--deadline <seconds>", "how long its trial boot may take", readDeadline)
    .option("--confirm", "let its trial pass only when someone runs `gharial confirm`")
    .option("--skip-check <name>", `leave a check out of its trial: ${CHECK_NAMES.join(", ")}`, readChecks)
    .option("--reboot", "reboot into it")
    .option("--fast", "reboot into it by kexec, without the firmware")
    .option("--json", "print what changed as JSON")
    .option(...POOL_OPTION);
}

export function refuseRebootOfImage({ running }: EnvironmentList, flags: TransactionFlags): void {
  if (!running && (flags.reboot ?? flags.fast))
    throw new InputError("usage", "only the running system can be rebooted");
}

export function optionsFrom({ name, description, json }: TransactionFlags, logFile: string | undefined): UpdateOptions {
  const show = json ? printError : print;
  const onEvent = (event: UpdateEvent): void => {
    if (event.type === "zone") show(`In the zone ${event.zone}:`);
    if (event.type === "output") show(event.line);
  };
  return { name, description, logFile, onEvent, env: inheritedEnvironment() };
}

/** Unless JSON is wanted, it also says what has changed. */
export async function commit(
  { log }: System,
  transaction: UpdateTransaction,
  { deadline, confirm, skipCheck, json }: TransactionFlags,
): Promise<UpdateResult> {
  const result = await transaction.commit({ deadline, confirm, skipChecks: skipCheck });
  const lines = summary(result);
  if (confirm && result.name !== null)
    lines.push("The trial passes only if you run `gharial confirm` after the reboot.");
  for (const line of lines) log?.info(line);
  if (!json) print(lines.join("\n"));
  return result;
}

/** `otherwise` counts if no flag asks for a reboot. */
export async function rebootIfAsked(
  system: System,
  flags: TransactionFlags,
  otherwise: UpdateSettings["reboot"] = "no",
): Promise<void> {
  const mode = flags.fast ? "fast" : flags.reboot ? "yes" : otherwise;
  if (mode === "no") return;
  const list = await EnvironmentList.read(system);
  if (list.running && pendingOf(list)) await reboot(system, { fast: mode === "fast" });
}

function summary({ name, source, fallback, packages, files, zones }: UpdateResult): string[] {
  if (name === null) return [`Nothing changed in ${source}, so there is no new boot environment.`];
  const shown = packages.length > 0 ? [] : files.slice(0, MOST_FILES_SHOWN);
  const rows = [...packageRows(packages), ...shown.map(({ change: kind, path }) => [FILE_SIGNS[kind], path])];
  const unshown = files.length - shown.length;
  return [
    `Changes from ${source} to ${name}:`,
    ...formatTable(rows).map((line) => `  ${line}`),
    ...(unshown > 0 ? [`  and ${unshown} files, which \`beadm diff ${source} ${name}\` lists`] : []),
    ...zones.flatMap(({ zone, packages: own, files: { length } }) => [
      `In the zone ${zone}:`,
      ...formatTable(packageRows(own)).map((line) => `  ${line}`),
      ...(length > 0 ? [`  ${length} files`] : []),
    ]),
    `${name} boots next, on trial. If that fails, the machine comes back to ${fallback}.`,
  ];
}

function readDeadline(text: string): number {
  const { least, most } = DEADLINE_RANGE;
  if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
  throw new InvalidArgumentError(`Give ${least} to ${most} seconds.`);
}

function readChecks(text: string, earlier: readonly CheckName[] = []): CheckName[] {
  const names = text.split(",").map((word) => {
    const name = CHECK_NAMES.find((one) => one === word.trim().toLowerCase());
    if (name === undefined) throw new InvalidArgumentError(`Choose from ${CHECK_NAMES.join(", ")}.`);
    return name;
  });
  return [...new Set([...earlier, ...names])];
}
