import { appendFileSync, unlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { formatPlace, GharialError, hasCode, messageOf, unwindErrors } from "../base/errors.js";
import { makeFolders } from "../base/files.js";
import { type Logger, type LogHandler, type LogRecord, redactUrls } from "../base/log.js";
import { ToolError } from "../base/run.js";
import { runsBootEnvironment } from "../storage/backends.js";
import { LOG_FOLDER, RUN_FOLDER } from "./paths.js";

/** It is stored as a fact of a dataset, where room is short. */
const LONGEST_REASON = 600;

/** A file that gets all that is logged, until it is disposed of. */
export class UpdateLog implements Disposable {
  /** Nothing, if no folder can be written to. */
  readonly path: string | undefined;
  readonly #handler: LogHandler;

  constructor(
    private readonly log: Logger,
    heading: string,
  ) {
    const path = saveLog("update", log.redact(`${heading}\n`));
    this.path = path;
    this.#handler = path === undefined ? {} : { log: (record) => appendFileSync(path, `${formatRecord(record)}\n`) };
    log.addHandler(this.#handler);
  }

  /** For an update that changed nothing. */
  discard(): void {
    this[Symbol.dispose]();
    if (this.path !== undefined) unlinkSync(this.path);
  }

  [Symbol.dispose](): void {
    this.log.removeHandler(this.#handler);
  }
}

export function formatRecord({ time, level, message }: LogRecord): string {
  return `${time.toISOString()} ${level}: ${message}`;
}

/** Returns the new file's path. The pool that holds `/var/log` may be the very thing that is full. */
export function saveLog(program: string, text: string): string | undefined {
  const time = new Date().toISOString().slice(0, 19).replace(/[-:]/g, "").replace("T", "_");
  const folders = runsBootEnvironment() ? [LOG_FOLDER, RUN_FOLDER, tmpdir()] : [tmpdir()];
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

/** Why work failed, in the one line that `gharial status` keeps of an update. The log has the rest. */
export function summarizeFailure(thrown: unknown, log?: Logger): string {
  const [error] = unwindErrors(thrown);
  const whole = reasonsOf(error).join(": ").replace(/\s+/g, " ").trim();
  const reason = log?.redact(whole) ?? redactUrls(whole);
  return reason.length > LONGEST_REASON ? `${reason.slice(0, LONGEST_REASON)}...` : reason;
}

function reasonsOf(error: unknown): string[] {
  // A tool begins with what it set out to do, and says last why it gave up.
  if (error instanceof ToolError) return [error.message, ...error.output.split("\n").filter(Boolean).slice(-1)];
  const place = error instanceof GharialError && error.place ? [formatPlace(error.place)] : [];
  const saysAll = !(error instanceof Error) || error.cause === undefined || hasCode(error, "package-failed");
  return [...place, messageOf(error), ...(saysAll ? [] : reasonsOf(error.cause))];
}
