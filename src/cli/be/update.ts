import { resolve } from "node:path";
import { isatty } from "node:tty";
import { Option } from "commander";
import { formatTable } from "../../base/display.js";
import { InputError } from "../../base/errors.js";
import { Tree } from "../../base/tree.js";
import { inheritedEnvironment } from "../../be/enter.js";
import { EnvironmentList } from "../../be/list.js";
import { openSystem, type System } from "../../be/system.js";
import type { Plan } from "../../ips/plan/plan.js";
import type { ExecOptions, UpdateEvent, UpdateResult, UpdateTransaction } from "../../update/api.js";
import { prune } from "../../update/housekeeping.js";
import { classifyIn } from "../../update/kinds/explain.js";
import { ips } from "../../update/managers/ips.js";
import { settingsOf, type UpdateSettings } from "../../update/settings.js";
import { beginUpdate } from "../../update/transaction.js";
import type { CommandContext, CommandMain } from "../command.js";
import { printUpgradeJson } from "../ips/pkg/plan-json.js";
import { print, printError, printJson } from "../output.js";
import { createParser, parse } from "../parser.js";
import { systemAccess } from "../pool-access.js";
import { EXIT_FAILURE, reportError } from "../report.js";
import { withUpdateLog } from "./logs.js";
import { poolSpec } from "./shared.js";
import {
  addTransactionOptions,
  commit,
  optionsFrom,
  rebootIfAsked,
  refuseRebootOfImage,
  type TransactionFlags,
} from "./transaction.js";

interface Flags extends TransactionFlags {
  readonly automatic?: boolean;
  readonly zones?: boolean;
  readonly dryRun?: boolean;
  readonly classify?: readonly string[];
}

/** The options that only a real update can follow. */
const FOR_CHANGES = ["reboot", "fast", "automatic", "confirm", "skipCheck"];

export const main: CommandMain = async (args, context) => {
  const dryRun = new Option("--dry-run", "only say what an upgrade would change, and whether it has room");
  const classify = new Option(
    "--classify <path...>",
    "only say whether each path is software, settings or data, and why",
  );
  const parser = createParser(context)
    .description("Upgrade a clone of the running system, or run COMMAND in one. The clone boots next, on trial.")
    .usage("[options] [-- COMMAND...]")
    .argument("[command...]")
    .option("--zones", "run COMMAND in each zone too, as an upgrade does")
    .addOption(dryRun.conflicts(FOR_CHANGES))
    .addOption(classify.conflicts([...FOR_CHANGES, "zones", "name", "description", "deadline"]))
    .option("--automatic", "as the timer does: give it the policy auto, and prune old ones");
  if (!(await parse(addTransactionOptions(parser), args))) return 0;
  const flags = parser.opts<Flags>();
  const command = parser.args;
  if (command.length > 0 && !args.includes("--")) {
    throw new InputError("usage", "a command must follow --", {
      hint: "For example: gharial update -- apt-get install vim",
    });
  }

  await using system = await openSystem(poolSpec(flags.root), systemAccess(context));
  const list = await EnvironmentList.read(system);
  refuseRebootOfImage(list, flags);
  if (flags.dryRun ?? flags.classify) {
    if (command.length > 0) throw new InputError("usage", "what a command would do cannot be foreseen");
    const paths = list.running ? flags.classify?.map((path) => resolve(path)) : flags.classify;
    await (paths ? explainPaths(system, paths, flags) : forecast(system, flags));
    return 0;
  }
  const settings = await settingsOf(system, list);
  const status = await withUpdateLog(context, (logFile) => change(system, command, flags, logFile));
  const isPruned = !flags.automatic || (await pruneOld(system, settings, context));
  if (status !== 0) return status;
  await rebootIfAsked(system, flags, flags.automatic ? settings.reboot : "no");
  return isPruned ? 0 : EXIT_FAILURE;
};

/** Returns whether anything changed. */
async function change(system: System, command: readonly string[], flags: Flags, logFile?: string): Promise<boolean> {
  const { automatic } = flags;
  const options = optionsFrom(flags, logFile);
  let ipsPlan: Plan | undefined;
  const onEvent = (event: UpdateEvent): void => {
    if (event.type === "ips-plan" && event.zone === undefined) ipsPlan = event.plan;
    options.onEvent?.(event);
  };
  await using transaction = await beginUpdate(system, { ...options, onEvent, automatic, wait: automatic });
  if (command.length === 0) await transaction.upgrade();
  else await runCommand(transaction, command, flags);
  const result = await commit(system, transaction, flags);
  if (flags.json) await printResult(system, result, command.length === 0 ? { ipsPlan, name: flags.name } : undefined);
  return result.name !== null;
}

/** On a terminal the command gets that, to ask its questions on, and its output is then not in the log. */
async function runCommand(transaction: UpdateTransaction, command: readonly string[], flags: Flags): Promise<void> {
  const isOnTerminal = isatty(0) && isatty(1) && !flags.json;
  const output: ExecOptions = isOnTerminal ? { stdout: "inherit", stderr: "inherit" } : {};
  await transaction.exec(command, { stdin: "inherit", ...output });
  for (const zone of flags.zones ? transaction.zones : []) await transaction.exec(command, { zone });
}

/** An upgrade of a running system with IPS packages also has the members that `pkg update --json` prints. */
async function printResult(
  { pool }: System,
  result: UpdateResult,
  upgrade: { readonly ipsPlan: Plan | undefined; readonly name: string | undefined } | undefined,
): Promise<void> {
  if (!upgrade || (await pool.runningDataset()) === undefined || !ips.isInCharge(new Tree("/"))) {
    printJson(result);
    return;
  }
  printUpgradeJson(upgrade.ipsPlan, upgrade.name, result);
}

/** In a clone, since apt must fetch its lists. */
async function forecast(system: System, { json }: Flags): Promise<void> {
  await using transaction = await beginUpdate(system, { dryRun: true, env: inheritedEnvironment() });
  const changes = await transaction.forecast();
  if (json) printJson(changes);
  for (const [zone, lines] of json ? [] : Object.entries(changes)) {
    const heading = zone === "global" ? "The host:" : `The zone ${zone}:`;
    print([heading, ...(lines.length > 0 ? lines : ["is up to date"])].join("\n  "));
  }
}

async function explainPaths(system: System, paths: readonly string[], { json }: Flags): Promise<void> {
  const kinds = await classifyIn(system, paths);
  if (json) printJson(kinds);
  else print(formatTable(kinds.map(({ path, kind, reason }) => [path, kind, reason])).join("\n"));
}

async function pruneOld(system: System, { keep }: UpdateSettings, context: CommandContext): Promise<boolean> {
  const { destroyed, failed } = await prune(system, keep, { wait: true });
  for (const name of destroyed) printError(`Destroyed the old boot environment ${name}`);
  for (const { error } of failed) reportError(error, context);
  return failed.length === 0;
}
