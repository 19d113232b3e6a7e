import type { LogHandler, LogRecord, ProgressRecord } from "../base/log.js";

const KEPT_LINES = 300;
const LONGEST_LINE = 400;
/** Tools write faster than a serial line or a page can follow. */
const CALM_MS = 300;

/** The end of a job's log, and how far the job has come. */
export class Journal implements LogHandler {
  lines: readonly string[] = [];
  latest: ProgressRecord | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(private readonly onChange: () => void) {}

  log({ message }: Pick<LogRecord, "message">): void {
    const added = message.split("\n").map((line) => line.slice(0, LONGEST_LINE));
    this.lines = [...this.lines, ...added].slice(-KEPT_LINES);
    this.#changed();
  }

  progress(record: ProgressRecord): void {
    this.latest = record;
    this.#changed();
  }

  #changed(): void {
    if (this.#timer) return;
    this.#timer = setTimeout(() => {
      this.#timer = undefined;
      this.onChange();
    }, CALM_MS).unref();
  }
}
