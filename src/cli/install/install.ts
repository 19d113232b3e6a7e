import { Option } from "commander";
import { InputError } from "../../base/errors.js";
import type { CommandMain } from "../command.js";
import { collect, createParser, parse, sizeArgument } from "../parser.js";
import { addBrowserOptions } from "../web/browser.js";
import type { GivenFlags } from "./install-manifest.js";
import type { InterviewFlags } from "./interview.js";
import { addReportingOptions, profileOption } from "./options.js";

const FOR_INTERVIEW = ["ask", "web", "disk", "profile", "cache"];
const FOR_WEB = ["listen", "port"];

export const main: CommandMain = async (args, context) => {
  const parser = createParser(context)
    .description("Install the system that a manifest describes. Without a manifest, ask for it on this terminal.")
    .argument("[manifest]")
    .option("--ask", "ask even so, with the manifest's answers filled in")
    .option("--web", "ask in a browser")
    .option("--image <file>", "the disk image to make")
    .option("--size <size>", "the image's size (default: 8G); it takes only the space that it uses", sizeArgument)
    .addOption(
      new Option("--sector-size <bytes>", "of the disk that the image is for (default: 512)").choices(["512", "4096"]),
    )
    .option("--force", "replace an existing image, once the new one is whole")
    .option(
      "--disk <device>",
      "a disk to install onto; give it once for each disk of the manifest, or to be offered",
      collect,
    )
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
        "progress",
      ]),
    )
    .addOption(
      new Option("--shell-on-error", "open a shell in the target if a step fails").conflicts(["json", "dryRun"]),
    )
    .option("--no-cache", "neither read nor write the cache, downloads included");
  if (!(await parse(addBrowserOptions(addReportingOptions(parser)), args))) return 0;

  const [manifest] = parser.args;
  const flags = parser.opts<GivenFlags & InterviewFlags>();
  const asks = manifest === undefined || flags.ask === true || flags.web === true;
  for (const option of parser.options.filter((one) => parser.getOptionValueSource(one.attributeName()) === "cli")) {
    const name = option.attributeName();
    if (FOR_WEB.includes(name) ? !flags.web : asks && !FOR_INTERVIEW.includes(name)) {
      const needed = FOR_WEB.includes(name) ? "--web" : "a manifest, and neither --ask nor --web";
      throw new InputError("usage", `${option.long ?? name} needs ${needed}`);
    }
  }
  // Both load zod and yaml, which `--help` does not need.
  if (asks) return (await import("./interview.js")).interview(manifest, flags, context);
  await (await import("./install-manifest.js")).installManifest(manifest, flags, args, context);
  return 0;
};
