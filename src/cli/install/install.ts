import { shellQuote } from "../../base/quote.js";
import { install } from "../../install/install.js";
import type { CommandMain } from "../command.js";
import { print, printJson } from "../output.js";
import { createParser, parse, sizeArgument } from "../parser.js";
import { showProgress } from "../progress.js";
import { formatPlan } from "./plan-text.js";

interface Flags {
  readonly image: string;
  readonly size?: number;
  readonly force?: true;
  readonly dryRun?: true;
  readonly json?: true;
}

export const main: CommandMain = async (args, context) => {
  const parser = createParser(context)
    .description("Install the system that a manifest describes.")
    .argument("<manifest>")
    .requiredOption("--image <file>", "the disk image to make")
    .option("--size <size>", "the image's size (default: 8G); it takes only the space that it uses", sizeArgument)
    .option("--force", "replace an existing image, once the new one is whole")
    .option("--dry-run", "print the plan and write nothing")
    .option("--json", "print the plan as JSON");
  if (!(await parse(parser, args))) return 0;

  const [manifest = ""] = parser.args;
  const { json, ...flags } = parser.opts<Flags>();
  const plan = await (async () => {
    using _progress = showProgress(context);
    return await install(manifest, { ...flags, log: context.log, signal: context.signal });
  })();
  if (json) printJson(plan);
  else if (flags.dryRun) print(formatPlan(plan));
  else print(`Installed ${plan.name} into ${flags.image}. Boot it with: gharial run ${shellQuote(flags.image)}`);
  return 0;
};
