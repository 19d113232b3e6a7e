import { inspect } from "node:util";
import { shellJoin } from "../../base/display.js";
import { describeError, hasCode } from "../../base/errors.js";
import type { LogRecord } from "../../base/log.js";
import { formatRecord, saveLog, UpdateLog } from "../../update/log.js";
import type { CommandContext } from "../command.js";
import { printError } from "../output.js";
import { reportError } from "../report.js";

const KEPT_RECORDS = 10_000;

/** Runs a command, and if it fails, saves all that it logged and says where. Returns its exit status. */
export async function withFailureLog(
  program: string,
  context: CommandContext,
  command: () => Promise<number>,
): Promise<number> {
  const records: LogRecord[] = [];
  context.log.addHandler({
    log: (record) => {
      if (records.push(record) > 2 * KEPT_RECORDS) records.splice(0, KEPT_RECORDS);
    },
  });
  try {
    return await command();
  } catch (error) {
    if (hasCode(error, "usage")) throw error;
    const status = reportError(error, context);
    const lines = [
      `$ ${shellJoin([program, ...process.argv.slice(2)])}`,
      ...records.map(formatRecord),
      inspect(error, { depth: 6 }),
    ];
    const path = saveLog(program, context.log.redact(`${lines.join("\n")}\n`));
    if (path !== undefined) printError(`  The log is ${path}`);
    return status;
  }
}

/** Logs to a file as it goes, and keeps that unless `work` says that nothing changed. Returns the exit status. */
export async function withUpdateLog(
  context: CommandContext,
  work: (logFile: string | undefined) => Promise<boolean>,
): Promise<number> {
  using file = new UpdateLog(context.log, `$ ${shellJoin(["gharial", ...process.argv.slice(2)])}`);
  try {
    if (!(await work(file.path))) file.discard();
    return 0;
  } catch (error) {
    context.log.error(describeError(error));
    const status = reportError(error, context);
    if (file.path !== undefined) printError(`  The log is ${file.path}`);
    return status;
  }
}
