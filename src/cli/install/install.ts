import { Option } from "commander";
import { InputError } from "../../base/errors.js";
import { shellJoin, shellQuote } from "../../base/quote.js";
import { formatTable } from "../../base/table.js";
import { ErrorService, type StepStatus } from "../../engine/index.js";
import { type InstallOptions, type InstallResult, install, listSteps } from "../../install/install.js";
import type { CommandContext, CommandMain } from "../command.js";
import { print, printError, printJson } from "../output.js";
import { createParser, parse, sizeArgument } from "../parser.js";
import { addReportingOptions, Reporting, type ReportingFlags } from "./install-reporting.js";
import { openShell } from "./install-shell.js";
import { formatPlan } from "./plan-text.js";

interface Flags
  extends ReportingFlags,
    Partial<
      Pick<InstallOptions, "image" | "size" | "force" | "dryRun" | "resume" | "resumeFrom" | "pauseBefore" | "cache">
    > {
  readonly listSteps?: true;
  readonly shellOnError?: true;
}

export const main: CommandMain = async (args, context) => {
  const parser = createParser(context)
    .description("Install the system that a manifest describes.")
    .argument("<manifest>")
    .option("--image <file>", "the disk image to make")
    .option("--size <size>", "the image's size (default: 8G); it takes only the space that it uses", sizeArgument)
    .option("--force", "replace an existing image, once the new one is whole")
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
  const flags = parser.opts<Flags>();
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
  const { log, signal, name } = context;
  const { image } = flags;
  if (image === undefined) {
    throw new InputError("usage", "required option '--image <file>' not specified", {
      hint: `See \`${name} --help\`.`,
    });
  }
  const errors = new ErrorService(log);
  const resumeHint = `Resume with: ${command}`;
  await using reporting = new Reporting(flags, errors, context);
  const onFailure: InstallOptions["onFailure"] = (error, system) => {
    reporting.endProgress();
    return openShell(error, system, context);
  };
  const options = { ...flags, image, log, signal, errors, resumeHint, onFailure: flags.shellOnError && onFailure };
  const result = await install(manifest, options).catch((error: unknown) => {
    reporting.failed(error);
    throw error;
  });
  reporting.endProgress();
  if (reporting.wantsJson) reporting.result({ ...result, ...(flags.dryRun && { status: "planned" }) });
  else if (flags.dryRun) print(`${formatPlan(result)}\nSteps: ${result.steps.map((step) => step.name).join(", ")}.`);
  else if (result.status === "paused") print(`Paused before ${flags.pauseBefore ?? ""}. ${resumeHint}`);
  else printSuccess(result, image);
}

function printSuccess({ name, steps }: InstallResult, image: string): void {
  const cached = steps.filter((step) => step.cached).map((step) => step.name);
  if (cached.length > 0) printError(`Taken from the step cache: ${cached.join(", ")}.`);
  print(`Installed ${name} into ${image}. Boot it with: gharial run ${shellQuote(image)}`);
}

/** The command as it was given, with `--resume` in place of any flag that says where to start or stop. */
function resumeCommand(args: readonly string[], { name }: CommandContext): string {
  const positioning = /^--(resume-from|pause-before)$/;
  const kept = args.filter(
    (word, index) =>
      word !== "--resume" && !positioning.test(word.replace(/=.*/s, "")) && !positioning.test(args[index - 1] ?? ""),
  );
  const end = kept.includes("--") ? kept.indexOf("--") : kept.length;
  return `${process.env.SUDO_USER ? "sudo " : ""}${name} ${shellJoin(kept.toSpliced(end, 0, "--resume"))}`;
}

function formatSteps(steps: readonly StepStatus[]): string {
  const mark = (flag: boolean): string => (flag ? "yes" : "-");
  const rows = steps.map(({ name, done, resumable, description }) => [name, mark(done), mark(resumable), description]);
  return formatTable([["STEP", "DONE", "RESUMABLE", "DESCRIPTION"], ...rows]).join("\n");
}
