import { type Command, Option } from "commander";
import { LOG_LEVELS, type LogLevel } from "../../base/log.js";
import { collect } from "../parser.js";

export interface ReportingFlags {
  readonly json?: true;
  /** Nothing happens in a dry run, so no bar says that it does. */
  readonly dryRun?: boolean;
  readonly progress: "auto" | "json" | "none";
  readonly progressSocket?: string;
  readonly logFile?: string;
  readonly logUrl?: string;
  readonly logLevel?: LogLevel;
}

export function addReportingOptions(parser: Command): Command {
  const progress = new Option("--progress <form>", "a bar or plain lines, JSON lines on standard output, or nothing");
  const level = new Option(
    "--log-level <level>",
    "the least level for --log-file (debug), --log-url and JSON lines (info)",
  );
  return parser
    .option("--json", "print the plan, the steps and any errors as JSON")
    .addOption(progress.choices(["auto", "json", "none"]).default("auto"))
    .option("--progress-socket <address>", "also send progress to HOST:PORT or a Unix socket")
    .option("--log-file <file>", "also append the log to a file")
    .option("--log-url <url>", "also post the log and progress to a URL")
    .addOption(level.choices(LOG_LEVELS));
}

export function profileOption(): Option {
  return new Option("--profile <file>", "lay a profile's settings over the manifest's; may be repeated").argParser(
    collect,
  );
}
