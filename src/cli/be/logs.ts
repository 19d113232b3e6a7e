import { appendFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { describeError, hasCode } from "../../base/errors.js";
import { makeFolders } from "../../base/files.js";
import type { LogHandler, LogRecord } from "../../base/log.js";
import { shellJoin } from "../../base/quote.js";
import { runsBootEnvironment } from "../../be/system.js";
import { LOG_FOLDER } from "../../update/paths.js";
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
    const { inspect } = await import("node:util");
    const lines = [
      `$ ${shellJoin([program, ...process.argv.slice(2)])}`,
      ...records.map(formatRecord),
      inspect(error, { depth: 6 }),
    ];
    const path = save(program, context.log.redact(`${lines.join("\n")}\n`));
    if (path !== undefined) printError(`  The log is ${path}`);
    return status;
  }
}

/** Logs to a file as it goes, and keeps that unless `work` says that nothing changed. Returns the exit status. */
export async function withUpdateLog(
  context: CommandContext,
  work: (logFile: string | undefined) => Promise<boolean>,
): Promise<number> {
  const path = save("update", context.log.redact(`$ ${shellJoin(["gharial", ...process.argv.slice(2)])}\n`));
  const handler: LogHandler =
    path === undefined ? {} : { log: (record) => appendFileSync(path, `${formatRecord(record)}\n`) };
  context.log.addHandler(handler);
  try {
    if (!(await work(path)) && path !== undefined) rmSync(path);
    return 0;
  } catch (error) {
    context.log.error(describeError(error));
    const status = reportError(error, context);
    if (path !== undefined) printError(`  The log is ${path}`);
    return status;
  } finally {
    context.log.removeHandler(handler);
  }
}

function formatRecord({ time, level, message }: LogRecord): string {
  return `${time.toISOString()} ${level}: ${message}`;
}

/** The pool that holds `/var/log` may be the very thing that is full. */
function save(program: string, text: string): string | undefined {
  const time = new Date().toISOString().slice(0, 19).replace(/[-:]/g, "").replace("T", "_");
  const folders = runsBootEnvironment() ? [LOG_FOLDER, "/run/gharial", tmpdir()] : [tmpdir()];
  for (const folder of folders) {
    const path = join(folder, `${program}.${time}.${process.pid}.log`);
    try {
      makeFolders(folder);
      writeFileSync(path, text, { flag: "wx", mode: 0o600 });
      return path;
    } catch {
      continue;
    }
  }
  return undefined;
}
