import { createInterface } from "node:readline";
import { shellQuote } from "../../base/display.js";
import { describeError, InputError } from "../../base/errors.js";
import { required } from "../../base/parse.js";
import type { MountedSystem } from "../../base/sandbox.js";
import { type InstallOptions, type InstallResult, install, listSteps } from "../../install/install.js";
import { losesData, type PlanSummary } from "../../install/summary.js";
import { planZones } from "../../zone/with-host.js";
import type { CommandContext } from "../command.js";
import { print, printError, printJson, setStatusLine, writeRaw } from "../output.js";
import { formatNewKeys } from "../be/recovery-key.js";
import { askPassphrase } from "../pool-access.js";
import { formatSteps, Reporting, resumeCommand } from "./install-reporting.js";
import type { ReportingFlags } from "./options.js";
import { formatPlan, formatTarget } from "./plan-text.js";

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
    askPassphrase,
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
  const resumeHint = `Resume with: ${command}`;
  await using reporting = new Reporting(flags, context);
  const { errors } = reporting;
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
  const result = await reporting.follow("install", install(manifest, options));
  if (reporting.wantsJson) reporting.result({ ...result, ...(flags.dryRun && { status: "planned" }) });
  else if (flags.dryRun) print(`${formatPlan(result)}\nSteps: ${result.steps.map((step) => step.name).join(", ")}.`);
  else if (result.status === "paused")
    print(`Paused before ${required(flags.pauseBefore, "--pause-before")}. ${resumeHint}`);
  else printSuccess(result, flags.image);
}

function printSuccess({ name, steps, pools, keys }: InstallResult, image: string | undefined): void {
  const cached = steps.filter((step) => step.cached).map((step) => step.name);
  if (cached.length > 0) printError(`Taken from the step cache: ${cached.join(", ")}.`);
  const disks = pools.flatMap(({ root, devices }) => (root ? devices.map(({ disk }) => disk) : []));
  if (image === undefined) print(`Installed ${name} onto ${disks.join(" and ")}.`);
  else print(`Installed ${name} into ${image}. Boot it with: gharial run ${shellQuote(image)}`);
  for (const line of keys ? formatNewKeys(keys) : []) print(line);
}

/** Names each place that loses data, and takes only a whole "yes". */
async function askToWrite({ disks, pools }: PlanSummary, { signal }: CommandContext): Promise<boolean> {
  const losing = [
    ...disks.filter(losesData).map(({ path }) => path),
    ...pools
      .filter(({ datasets }) => datasets.some(({ kind }) => kind === "destroyed"))
      .map(({ name }) => `the pool ${name}`),
  ];
  printError(losing.length > 0 ? `\nDATA WILL BE DESTROYED on ${losing.join(" and ")}.` : "\nNothing is destroyed.");
  writeRaw(2, 'Type "yes" to go on: ');
  const lines = createInterface({ input: process.stdin, signal });
  try {
    for await (const line of lines) return line.trim().toLowerCase() === "yes";
  } finally {
    lines.close();
  }
  signal.throwIfAborted();
  printError("");
  throw new InputError("usage", "there was no answer, and nothing was written", {
    hint: "With --yes it does not ask.",
  });
}

/** Lets the user look at what a failed step left, and returns when the shell ends. */
async function openShell(error: unknown, system: MountedSystem | undefined, context: CommandContext): Promise<void> {
  printError(`${context.name}: ${context.log.redact(describeError(error))}`);
  if (!system) {
    printError("There is no target yet to open a shell in.");
    return;
  }
  const terminal = { stdin: "inherit", stdout: "inherit", stderr: "inherit", accept: "any" } as const;
  const env = { TERM: process.env.TERM, debian_chroot: "target" };
  const shell = ["/bin/bash", "/bin/sh"].find((path) => system.exists(path));
  const where = shell ? "in the target" : "on THIS machine, in the target's folder, since the target has none yet";
  printError(`This is a shell ${where}. Leave it with \`exit\`. A resume undoes what is changed here.`);
  if (shell) await system.run(shell, [], { ...terminal, env });
  else await system.namespace.run("sh", [], { ...terminal, env, cwd: system.root });
}
