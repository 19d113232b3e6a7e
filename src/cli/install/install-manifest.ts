import { shellQuote } from "../../base/display.js";
import { ErrorService } from "../../engine/index.js";
import { type InstallOptions, type InstallResult, install, listSteps } from "../../install/install.js";
import type { PlanSummary } from "../../install/summary.js";
import { planZones } from "../../zone/with-host.js";
import type { CommandContext } from "../command.js";
import { print, printError, printJson, setStatusLine } from "../output.js";
import { askPassphrase } from "../pool-access.js";
import { askToWrite } from "./install-consent.js";
import { Reporting } from "./install-reporting.js";
import { openShell } from "./install-shell.js";
import { formatPlan, formatTarget } from "./plan-text.js";
import type { ReportingFlags } from "./reporting-options.js";
import { formatSteps, resumeCommand } from "./steps.js";

interface Flags extends ReportingFlags, Omit<InstallOptions, "disks" | "confirm" | "log"> {
  readonly disk?: string[];
  readonly profile?: string[];
  readonly yes?: true;
  readonly listSteps?: true;
  readonly shellOnError?: true;
}

export type GivenFlags = Omit<Flags, "sectorSize"> & { readonly sectorSize?: string };

export async function installManifest(
  manifest: string,
  options: GivenFlags,
  args: readonly string[],
  context: CommandContext,
): Promise<void> {
  const { sectorSize, ...given } = options;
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
}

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
  const options = {
    ...flags,
    confirm,
    askPassphrase,
    log,
    signal,
    errors,
    resumeHint,
    onFailure: flags.shellOnError && onFailure,
  };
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
