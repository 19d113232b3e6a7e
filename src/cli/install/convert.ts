import { Option } from "commander";
import { throwProblems } from "../../base/errors.js";
import { required } from "../../base/parse.js";
import { formatAs, SYNTAXES, type Syntax } from "../../manifest/convert.js";
import { inspectManifest } from "../../manifest/load.js";
import type { CommandMain } from "../command.js";
import { writeRaw } from "../output.js";
import { createParser, parse } from "../parser.js";
import { reportNotices } from "../report.js";
import { profileOption } from "./options.js";

const STDOUT = 1;

export const main: CommandMain = async (args, context) => {
  const parser = createParser(context)
    .description("Print a manifest or a profile as YAML or as Caiman's XML. Relative paths are left as they are.")
    .argument("<file>")
    .addOption(new Option("--to <syntax>", "the form to print").choices(SYNTAXES).makeOptionMandatory())
    .addOption(profileOption());
  if (!(await parse(parser, args))) return 0;

  const file = required(parser.args[0], "the file");
  const { to, profile: profiles } = parser.opts<{ to: Syntax; profile?: string[] }>();
  const { document, profile = {}, problems, notices } = await inspectManifest(file, { profiles });
  throwProblems(problems);
  reportNotices(notices.filter(({ code }) => code === "unused"));
  writeRaw(STDOUT, await formatAs(to, document?.manifest ?? profile));
  return 0;
};
