import { relative } from "node:path";
import { Option } from "commander";
import { required } from "../../base/parse.js";
import { type BuildOptions, build, listBuildSteps } from "../../construct/build.js";
import type { CommandMain } from "../command.js";
import { print, printJson } from "../output.js";
import { createParser, parse, sizeArgument } from "../parser.js";
import { formatNewKeys } from "../be/recovery-key.js";
import { askPassphrase } from "../pool-access.js";
import { formatSteps, Reporting, resumeCommand } from "./install-reporting.js";
import { addReportingOptions, profileOption, type ReportingFlags } from "./options.js";

interface Flags extends ReportingFlags, BuildOptions {
  readonly profile?: string[];
  readonly listSteps?: true;
}

export const main: CommandMain = async (args, context) => {
  const listing = new Option("--list-steps", "list the steps, and which can be resumed");
  const parser = createParser(context)
    .description("Make a manifest's outputs: disk images, an ISO, an archive or an IPS repository.")
    .argument("<manifest>")
    .requiredOption("--out <folder>", "where the outputs and the logs go")
    .option("--size <size>", "of the disk images (default: 8G)", sizeArgument)
    .option("--lock <file>", "record the package versions in this file or, if it is there, hold the build to them")
    .addOption(profileOption())
    .option("--resume", "go on from the last good step of an unfinished build")
    .option("--resume-from <step>", "undo a step and those after it, and go on from there")
    .option("--pause-before <step>", "stop before a step, to be resumed")
    .addOption(listing.conflicts(["resumeFrom", "pauseBefore", "progress"]))
    .option("--no-cache", "neither read nor write the cache, downloads included");
  if (!(await parse(addReportingOptions(parser), args))) return 0;

  const manifest = required(parser.args[0], "the manifest");
  const flags = parser.opts<Flags>();
  const { log, signal } = context;
  const options = { ...flags, profiles: flags.profile, askPassphrase, log, signal };
  if (flags.listSteps) {
    const steps = await listBuildSteps(manifest, options);
    if (flags.json) printJson(steps);
    else print(formatSteps(steps));
    return 0;
  }

  const resumeHint = `Resume with: ${resumeCommand(args, context)}`;
  await using reporting = new Reporting(flags, context);
  const { errors } = reporting;
  const result = await reporting.follow("build", build(manifest, { ...options, errors, resumeHint }));
  if (reporting.wantsJson) reporting.result(result);
  else if (result.status === "paused")
    print(`Paused before ${required(flags.pauseBefore, "--pause-before")}. ${resumeHint}`);
  else print(["Built:", ...result.outputs.map((path) => `  ${relative(".", path)}`)].join("\n"));
  for (const line of result.keys && !reporting.wantsJson ? formatNewKeys(result.keys) : []) print(line);
  return 0;
};
