import { existsSync } from "node:fs";
import { InvalidArgumentError, Option } from "commander";
import { InputError } from "../../base/errors.js";
import type { RunOptions } from "../../base/run.js";
import { formatTable } from "../../base/table.js";
import { Survey } from "../../be/survey.js";
import { openSystem, type System } from "../../be/system.js";
import { markAutomatic, prune } from "../../update/housekeeping.js";
import { pendingOf } from "../../update/pending.js";
import { reboot } from "../../update/reboot.js";
import { DEADLINE_RANGE, settingsOf, type UpdateSettings } from "../../update/settings.js";
import { type UpdateResult, update } from "../../update/update.js";
import { IPS_IMAGE, PKG_NOTHING_TO_DO, rehearseUpgrade, upgrade } from "../../update/upgrade.js";
import type { Workspace } from "../../update/workspace.js";
import type { CommandContext, CommandMain } from "../command.js";
import { print, printError, printJson } from "../output.js";
import { createParser, parse } from "../parser.js";
import { EXIT_FAILURE, reportError } from "../report.js";
import { withUpdateLog } from "./logs.js";
import { FILE_SIGNS, inheritedEnvironment, POOL_OPTION, packageRows, poolSpec } from "./shared.js";

interface Flags {
  readonly root?: string;
  readonly name?: string;
  readonly description?: string;
  readonly deadline?: number;
  readonly reboot?: boolean;
  readonly fast?: boolean;
  readonly automatic?: boolean;
  readonly json?: boolean;
  readonly zones?: boolean;
  readonly dryRun?: boolean;
}

const MOST_FILES_SHOWN = 20;

export const main: CommandMain = async (args, context) => {
  const parser = createParser(context)
    .description("Upgrade a clone of the running system, or run COMMAND in one. The clone boots next, on trial.")
    .usage("[options] [-- COMMAND...]")
    .argument("[command...]")
    .option("--zones", "run COMMAND in each zone too, as an upgrade does")
    .addOption(
      new Option("--dry-run", "only say what an upgrade would change, and whether it has room").conflicts([
        "reboot",
        "fast",
        "automatic",
      ]),
    )
    .option("--name <name>", "the new boot environment's name")
    .option("-d, --description <text>", "its title in the boot menu")
    .option("--deadline <seconds>", "how long its trial boot may take", readDeadline)
    .option("--reboot", "reboot into it")
    .option("--fast", "reboot into it by kexec, without the firmware")
    .option("--automatic", "as the timer does: give it the policy auto, and prune old ones")
    .option("--json", "print what changed as JSON")
    .option(...POOL_OPTION);
  if (!(await parse(parser, args))) return 0;
  const flags = parser.opts<Flags>();
  if (parser.args.length > 0 && !args.includes("--")) {
    throw new InputError("usage", "a command must follow --", {
      hint: "For example: gharial update -- apt-get install vim",
    });
  }

  await using system = await openSystem(poolSpec(flags.root), { log: context.log, signal: context.signal });
  const survey = await Survey.take(system);
  const isRunning = survey.running !== undefined;
  if (!isRunning && (flags.reboot ?? flags.fast)) {
    throw new InputError("usage", "only the running system can be rebooted");
  }
  if (flags.dryRun) {
    if (parser.args.length > 0) throw new InputError("usage", "what a command would do cannot be foreseen");
    await rehearse(system, flags.json);
    return 0;
  }
  const configured = await settingsOf(system, survey);
  const settings = { ...configured, deadline: flags.deadline ?? configured.deadline };

  const isFromIps = isRunning && parser.args.length === 0 && existsSync(IPS_IMAGE);
  let status = isFromIps
    ? await updateWithPkg(system, flags, context)
    : await withUpdateLog(context, (logFile) => change(system, parser.args, { flags, settings, logFile }));
  const isUpdated = status === 0;
  if (flags.automatic && !(await pruneOld(system, settings, context))) status ||= EXIT_FAILURE;

  const mode = flags.fast ? "fast" : flags.reboot ? "yes" : flags.automatic ? settings.reboot : "no";
  if (isUpdated && isRunning && mode !== "no" && pendingOf(await Survey.take(system))) {
    await reboot(system, { fast: mode === "fast" });
  }
  return status;
};

/** A system that was installed from IPS packages is updated by `pkg`, which makes its new boot environment as we do. */
async function updateWithPkg(system: System, flags: Flags, context: CommandContext): Promise<number> {
  const { name, description, deadline, json, automatic } = flags;
  if ((description ?? deadline) !== undefined) {
    throw new InputError("usage", "pkg updates this system, and takes no --description or --deadline");
  }
  const args = ["-R", "/", "update", "--require-new-be", ...(name === undefined ? [] : ["--be-name", name])];
  if (json) args.push("--json");
  const status = (await (await import("../ips/pkg.js")).main(args, { ...context, name: "pkg" })) ?? 0;
  if (status === 0 && automatic) await markAutomatic(system);
  return status === PKG_NOTHING_TO_DO ? 0 : status;
}

interface Request {
  readonly flags: Flags;
  readonly settings: UpdateSettings;
  readonly logFile: string | undefined;
}

/** Returns whether anything changed. */
async function change(
  system: System,
  words: readonly string[],
  { flags, settings, logFile }: Request,
): Promise<boolean> {
  const { name, description, automatic, json } = flags;
  const [command, ...args] = words;
  const tool: RunOptions = {
    log: system.log,
    signal: system.signal,
    env: inheritedEnvironment(),
    onLine: json ? printError : print,
  };
  const inZone = async (workspace: Workspace, zone: string): Promise<void> => {
    tool.onLine?.(`In the zone ${zone}:`);
    await (command === undefined ? upgrade(workspace, tool) : workspace.run(command, args, tool));
  };
  const result = await update(system, {
    ...{ name, description, automatic, settings, logFile, wait: automatic },
    counts: command === undefined ? "packages" : "files",
    work: async (workspace) => {
      if (command === undefined) await upgrade(workspace, tool);
      else await workspace.run(command, args, { ...tool, ...(await attachedStreams(json)) });
    },
    zoneWork: command === undefined || flags.zones ? inZone : undefined,
  });
  const lines = summary(result);
  for (const line of lines) system.log?.info(line);
  if (json) printJson(result);
  else print(lines.join("\n"));
  return result.name !== null;
}

/** In a clone, since apt must fetch its lists. No package changes there, so the clone is not kept. */
async function rehearse(system: System, json: boolean | undefined): Promise<void> {
  const tool = { log: system.log, signal: system.signal, env: inheritedEnvironment() };
  const changes = new Map<string, string[]>();
  const work = async (workspace: Workspace, zone: string = "global"): Promise<void> =>
    void changes.set(zone, await rehearseUpgrade(workspace, tool));
  await update(system, { counts: "packages", work, zoneWork: work, isRehearsal: true });
  if (json) printJson(Object.fromEntries(changes));
  for (const [zone, lines] of json ? [] : changes) {
    print(
      [zone === "global" ? "The host:" : `The zone ${zone}:`, ...(lines.length > 0 ? lines : ["is up to date"])].join(
        "\n  ",
      ),
    );
  }
}

/** On a terminal the command gets that, to ask its questions on, and its output is then not in the log. */
async function attachedStreams(json: boolean | undefined): Promise<RunOptions> {
  const { isatty } = await import("node:tty");
  return isatty(0) && isatty(1) && !json
    ? { stdin: "inherit", stdout: "inherit", stderr: "inherit" }
    : { stdin: "inherit" };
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

async function pruneOld(system: System, { keep }: UpdateSettings, context: CommandContext): Promise<boolean> {
  const { destroyed, failed } = await prune(system, keep, { wait: true });
  for (const name of destroyed) printError(`Destroyed the old boot environment ${name}`);
  for (const { error } of failed) reportError(error, context);
  return failed.length === 0;
}

function readDeadline(text: string): number {
  const { least, most } = DEADLINE_RANGE;
  if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
  throw new InvalidArgumentError(`Give ${least} to ${most} seconds.`);
}
