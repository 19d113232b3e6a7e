import { formatTable } from "../../base/display.js";
import { examineHost, type Finding, type Job, remedies } from "../../install/host.js";
import type { CommandMain } from "../command.js";
import { print, printJson } from "../output.js";
import { createParser, parse } from "../parser.js";
import { EXIT_FAILURE } from "../report.js";

const COMMANDS: Partial<Record<Job, string>> = {
  plan: "install",
  debian: "install",
  convert: "build",
  live: "build",
  iso: "build",
  zone: "zoneadm",
};

export const main: CommandMain = async (args, context) => {
  const parser = createParser(context)
    .description("Name each tool and kernel feature that Gharial needs, and how to get those that are missing.")
    .option("--json", "print the findings as JSON");
  if (!(await parse(parser, args))) return 0;

  const findings = await examineHost();
  const missing = findings.filter(({ present }) => !present);
  const fit = missing.every(({ optional }) => optional);
  if (parser.opts<{ json?: true }>().json) {
    printJson({ fit, findings });
  } else {
    const verdict = fit ? "This machine has all that Gharial needs." : "This machine is not ready.";
    const table = formatTable([["", "What", "Command", "Needed for", "Package"], ...findings.map(toRow)]);
    print([...table, "", verdict, ...remedies(missing)].join("\n"));
  }
  return fit ? 0 : EXIT_FAILURE;
};

function toRow({ present, optional, name, job, purpose, package: debianPackage = "" }: Finding): string[] {
  const absence = optional ? "absent" : "MISSING";
  return [present ? "ok" : absence, name, COMMANDS[job] ?? job, purpose, debianPackage];
}
