import { formatTable, printable, shellQuote } from "../../base/display.js";
import { InputError, InputErrors } from "../../base/errors.js";
import { required } from "../../base/parse.js";
import { build, listBuildSteps } from "../../construct/build.js";
import type { CommandContext, CommandMain } from "../command.js";
import { print } from "../output.js";
import { createParser, parse } from "../parser.js";
import { askPassphrase } from "../pool-access.js";
import { EXIT_FAILURE, EXIT_USAGE, reportError } from "../report.js";

interface Flags {
  readonly verbose?: true;
  readonly resume?: string;
  readonly pause?: string;
  readonly list?: true;
  readonly out?: string;
  readonly lock?: string;
}

export const main: CommandMain = async (args, context) => {
  const parser = createParser(context).description("The distribution constructor, with Caiman's flags.");
  let status = 0;
  parser
    .command("build <manifest>")
    .description("build the media that a manifest describes")
    .option("-v, --verbose", "show all that goes into the detailed log")
    .option("-r, --resume <checkpoint>", "go on from this checkpoint")
    .option("-p, --pause <checkpoint>", "stop before this checkpoint")
    .option("-l, --list", "list the checkpoints, and which can be resumed")
    .option("-o, --out <folder>", "build here, and not where the manifest says")
    .option("--lock <file>", "record the package versions in this file or, if it is there, hold the build to them")
    .action(async (manifest: string, flags: Flags) => {
      status = await construct(manifest, flags, context).catch((error: unknown) => {
        if (!(error instanceof InputError)) throw error;
        reportError(error, context);
        // Caiman keeps 2 for mistakes on the command line.
        return error instanceof InputErrors || error.place ? EXIT_FAILURE : EXIT_USAGE;
      });
    });
  await parse(parser, args);
  return status;
};

async function construct(manifest: string, flags: Flags, { log, signal, name }: CommandContext): Promise<number> {
  const { verbose, resume: resumeFrom, pause: pauseBefore, out, lock } = flags;
  const options = {
    layout: "caiman",
    keep: true,
    out,
    lock,
    askPassphrase,
    showsRecoveryKey: false,
    log,
    signal,
  } as const;
  if (flags.list) {
    const steps = await listBuildSteps(manifest, options);
    const rows = steps.map((step) => [step.name, step.resumable ? "X" : "", step.description]);
    const heading = ["Checkpoint", "Resumable", "Description"];
    print(formatTable([heading, heading.map((title) => "-".repeat(title.length)), ...rows]).join("\n"));
    return 0;
  }

  log.addHandler({
    log: ({ level, message }) => {
      const time = new Date().toTimeString().slice(0, 8);
      if (level === "info" || (verbose && level === "debug")) print(`${time}    ${printable(message)}`);
    },
  });
  const resumeHint = `\`${name} build -l ${shellQuote(manifest)}\` shows where -r can resume.`;
  const { status, outputs } = await build(manifest, { ...options, resumeFrom, pauseBefore, resumeHint });
  print(
    status === "paused" ? `Paused before ${required(pauseBefore, "--pause")}.` : ["Built:", ...outputs].join("\n  "),
  );
  return 0;
}
