import { throwProblems } from "../../base/errors.js";
import { required } from "../../base/parse.js";
import { inspectForInstall } from "../../install/read-manifest.js";
import type { CommandMain } from "../command.js";
import { print, printJson } from "../output.js";
import { createParser, parse } from "../parser.js";
import { EXIT_USAGE, problemToJson, reportNotices } from "../report.js";
import { profileOption } from "./options.js";

export const main: CommandMain = async (args, context) => {
  const parser = createParser(context)
    .description("Validate a manifest or a profile, offline. Exits with 0 if it is valid and with 2 if not.")
    .argument("<file>")
    .addOption(profileOption())
    .option("--json", "print the findings as JSON");
  if (!(await parse(parser, args))) return 0;

  const file = required(parser.args[0], "the file");
  const { json, profile: profiles } = parser.opts<{ json?: true; profile?: string[] }>();
  const { problems, notices } = await inspectForInstall(file, { profiles });
  if (json) {
    const valid = problems.length === 0;
    printJson({ file, valid, problems: problems.map(problemToJson), notices: notices.map(problemToJson) });
    return valid ? 0 : EXIT_USAGE;
  }
  throwProblems(problems);
  reportNotices(notices);
  print(`${file} is valid`);
  return 0;
};
