import { Option } from "commander";
import { shellQuote } from "../../base/quote.js";
import { ErrorService } from "../../engine/index.js";
import { type InstallOptions, type InstallResult, install, listSteps } from "../../install/install.js";
import type { PlanSummary } from "../../install/summary.js";
import { planZones } from "../../zone/with-host.js";
import type { CommandContext, CommandMain } from "../command.js";
import { print, printError, printJson, setStatusLine } from "../output.js";
import { createParser, parse, sizeArgument } from "../parser.js";
import { askToWrite } from "./install-consent.js";
import { addReportingOptions, Reporting, type ReportingFlags } from "./install-reporting.js";
import { openShell } from "./install-shell.js";
import { formatPlan, formatTarget } from "./plan-text.js";
import { profileOption } from "./profile-option.js";
import { formatSteps, resumeCommand } from "./steps.js";

interface Flags extends ReportingFlags, Omit<InstallOptions, "disks" | "confirm" | "log"> {
  readonly disk?: string[];
  readonly profile?: string[];
  readonly yes?: true;
  readonly listSteps?: true;
  readonly shellOnError?: true;
}

export const main: CommandMain = async (args, context) => {
  const parser = createParser(context)
    .description("Install the system that a manifest describes.")
    .argument("<manifest>")
    .option("--image <file>", "the disk image to make")
    .option("--size <size>", "the image's size (default: 8G); it takes only the space that it uses", sizeArgument)
    .addOption(
      new Option("--sector-size <bytes>", "of the disk that the image is for (default: 512)").choices(["512", "4096"]),
    )
    .option("--force", "replace an existing image, once the new one is whole")
    .option("--disk <device>", "a disk to install onto; give it once for each disk of the manifest", collect)
    .option("--wipe", "destroy all that is on the disks; without it, every partition is kept")
    .addOption(new Option("--yes", "write to the disks without asking").conflicts("image"))
    .addOption(profileOption())
    .option("--dry-run", "print the plan and write nothing")
    .option("--resume", "go on from the last good step of an unfinished install")
    .option("--resume-from <step>", "undo a step and those after it, and go on from there")
    .option("--pause-before <step>", "stop before a step, to be resumed")
    .addOption(
      new Option("--list-steps", "list the steps, and which can be resumed").conflicts([
        "dryRun",
        "resumeFrom",
        "pauseBefore",
      ]),
    )
    .addOption(
      new Option("--shell-on-error", "open a shell in the target if a step fails").conflicts(["json", "dryRun"]),
    )
    .option("--no-cache", "neither read nor write the cache, downloads included");
  if (!(await parse(addReportingOptions(parser), args))) return 0;

  const [manifest = ""] = parser.args;
  const { sectorSize, ...given } = parser.opts<Omit<Flags, "sectorSize"> & { sectorSize?: string }>();
  const flags = {
    ...given,
    disks: given.disk,
    profiles: given.profile,
    zones: planZones,
    sectorSize: sectorSize === undefined ? undefined : Number(sectorSize),
  };
  if (flags.listSteps) {
    const steps = await listSteps(manifest, { ...flags, log: context.log, signal: context.signal });
    if (flags.json) printJson(steps);
    else print(formatSteps(steps));
  } else {
    await runInstall(manifest, flags, resumeCommand(args, context), context);
  }
  return 0;
};

async function runInstall(manifest: string, flags: Flags, command: string, context: CommandContext): Promise<void> {
  const { log, signal } = context;
  const errors = new ErrorService(log);
  const resumeHint = `Resume with: ${command}`;
  await using reporting = new Reporting(flags, errors, context);
  const onFailure: InstallOptions["onFailure"] = (error, system) => {
    reporting.endProgress();
    return openShell(error, system, context);
  };
  const confirm = async (plan: PlanSummary): Promise<boolean> => {
    setStatusLine("");
    if (!flags.json || !flags.yes) printError(formatTarget(plan));
    return flags.yes ?? (await askToWrite(plan, context));
  };
  const options = { ...flags, confirm, log, signal, errors, resumeHint, onFailure: flags.shellOnError && onFailure };
  const result = await install(manifest, options).catch((error: unknown) => {
    reporting.failed(error);
    throw error;
  });
  reporting.endProgress();
  if (reporting.wantsJson) reporting.result({ ...result, ...(flags.dryRun && { status: "planned" }) });
  else if (flags.dryRun) print(`${formatPlan(result)}\nSteps: ${result.steps.map((step) => step.name).join(", ")}.`);
  else if (result.status === "paused") print(`Paused before ${flags.pauseBefore ?? ""}. ${resumeHint}`);
  else printSuccess(result, flags.image);
}

function printSuccess({ name, steps, pools }: InstallResult, image: string | undefined): void {
  const cached = steps.filter((step) => step.cached).map((step) => step.name);
  if (cached.length > 0) printError(`Taken from the step cache: ${cached.join(", ")}.`);
  const disks = pools.flatMap(({ root, devices }) => (root ? devices.map(({ disk }) => disk) : []));
  if (image === undefined) print(`Installed ${name} onto ${disks.join(" and ")}.`);
  else print(`Installed ${name} into ${image}. Boot it with: gharial run ${shellQuote(image)}`);
}

function collect(value: string, earlier: readonly string[] = []): string[] {
  return [...earlier, value];
}
