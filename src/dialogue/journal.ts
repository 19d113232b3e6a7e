import type { LogHandler, LogRecord, ProgressRecord } from "../base/log.js";

const KEPT_LINES = 300;
const LONGEST_LINE = 400;
/** Tools write faster than a serial line or a page can follow. */
const CALM_MS = 300;

/** The end of a job's log, and how far the job has come. */
export class Journal implements LogHandler {
  latest: ProgressRecord | undefined;
  #kept: readonly string[] = [];
  #count = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(private readonly onChange: () => void) {}

  /** The first says how many are left out, if any are. Like the log itself, it is in English. */
  get lines(): readonly string[] {
    const dropped = this.#count - this.#kept.length;
    return dropped > 0 ? [`[Lines 1 to ${dropped} are only in the log file.]`, ...this.#kept] : this.#kept;
  }

  log({ message }: Pick<LogRecord, "message">): void {
    const added = message
      .split("\n")
      .map((line) => (line.length > LONGEST_LINE ? `${line.slice(0, LONGEST_LINE)}[...]` : line));
    this.#kept = [...this.#kept, ...added].slice(-KEPT_LINES);
    this.#count += added.length;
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
