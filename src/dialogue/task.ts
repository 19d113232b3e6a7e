import { describeError, GharialError, InputErrors, unwindErrors } from "../base/errors.js";
import type { LogHandler, LogRecord, ProgressRecord } from "../base/log.js";

export type Outcome<T> =
  | { readonly state: "idle" | "running" }
  | { readonly state: "done"; readonly value: T }
  | { readonly state: "failed"; readonly error: unknown };

const LAST_LINES = 5;
const KEPT_LINES = 300;
const LONGEST_LINE = 400;
/** Tools write faster than a serial line or a page can follow. */
const CALM_MS = 300;

/** Work in the background, of which only the latest counts. */
export class Task<T> implements AsyncDisposable {
  outcome: Outcome<T> = { state: "idle" };
  #controller = new AbortController();
  #settled = Promise.resolve();

  constructor(private readonly onChange: () => void) {}

  get value(): T | undefined {
    return this.outcome.state === "done" ? this.outcome.value : undefined;
  }

  /** Earlier work is told to stop, and has stopped before this begins. */
  start(work: (signal: AbortSignal) => Promise<T>): void {
    this.#controller.abort();
    const { signal } = (this.#controller = new AbortController());
    const report = (outcome: Outcome<T>): void => {
      if (signal.aborted) return;
      this.outcome = outcome;
      this.onChange();
    };
    this.outcome = { state: "running" };
    this.#settled = this.#settled
      .then(() => {
        signal.throwIfAborted();
        return work(signal);
      })
      .then(
        (value) => report({ state: "done", value }),
        (error: unknown) => report({ state: "failed", error }),
      );
  }

  /** Like `start`, but an earlier result stays until there is a new outcome. */
  refresh(work: (signal: AbortSignal) => Promise<T>): void {
    const earlier = this.outcome;
    this.start(work);
    if (earlier.state === "done") this.outcome = earlier;
  }

  /** Waits for the latest work, also if that is started meanwhile. */
  async settled(): Promise<void> {
    for (let awaited; awaited !== this.#settled; ) await (awaited = this.#settled);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#controller.abort();
    await this.#settled;
  }
}

/** A failure in words. The places of mistakes are left out, since they lie in a manifest that nobody wrote. */
export function explain(thrown: unknown): string {
  const [error] = unwindErrors(thrown);
  if (error instanceof InputErrors) return error.problems.map(explain).join("\n");
  if (!(error instanceof GharialError)) return describeError(error);
  const cause = error.cause === undefined ? "" : `: ${describeError(error.cause)}`;
  const [first, ...rest] = (error.message + cause).split("\n");
  return [first, ...lastLines(rest), ...hintsOf(error)].join("\n");
}

/** The end of what a tool said. The log has it all. */
export function lastLines(lines: readonly string[]): readonly string[] {
  return lines.length > LAST_LINES ? ["[...]", ...lines.slice(-LAST_LINES)] : lines;
}

/** The hints of an error and of its causes, innermost first. */
export function hintsOf(error: unknown): string[] {
  if (!(error instanceof Error)) return [];
  return [...hintsOf(error.cause), ...(error instanceof GharialError && error.hint ? [error.hint] : [])];
}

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
