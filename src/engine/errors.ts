import { describeError, formatPlace, GharialError, unwindErrors } from "../base/errors.js";
import { Logger } from "../base/log.js";

/**
 * - `failure`: what went wrong.
 * - `cleanup`: what could not be put right afterwards, and is left to the user.
 * - `repaired`: what was wrong and has been mended.
 */
export type ErrorKind = "failure" | "cleanup" | "repaired";

export interface ErrorReport {
  readonly kind: ErrorKind;
  /** Who reports it: a checkpoint's name, or `engine`. */
  readonly module: string;
  /** What was being done. */
  readonly operation: string;
  /** An error, or words. */
  readonly cause: unknown;
  /** A path, a device or `file:line`. By default, the place that the cause names. */
  readonly place?: string;
  /** It follows the hints that the cause has. */
  readonly remedy?: string;
}

/** Plain data with secrets masked, ready for JSON. */
export interface ErrorEntry {
  readonly kind: ErrorKind;
  readonly module: string;
  readonly operation: string;
  readonly place: string | null;
  readonly cause: string;
  /** That of the innermost error that has one, such as `tool-failed` or `ENOSPC`. */
  readonly code: string | null;
  readonly remedy: string | null;
}

export type ErrorFilter = Partial<Pick<ErrorEntry, "kind" | "module">>;

/** All that went wrong in a job, in order. */
export class ErrorService {
  readonly #log: Logger;
  #entries: ErrorEntry[] = [];

  constructor(log: Logger = new Logger()) {
    this.#log = log;
  }

  /** Also logs it: a failure as an error, and the other kinds as warnings. */
  add({ kind, module, operation, cause, place, remedy }: ErrorReport): ErrorEntry {
    if (module === "") throw new GharialError("bad-report", "an error report must name its module");
    const chain = causesOf(cause);
    const ours = chain.filter((error) => error instanceof GharialError);
    const named = ours.find((error) => error.place)?.place;
    const hints = [...ours.map((error) => error.hint), remedy].filter((hint) => hint !== undefined);
    const mask = (text: string | undefined): string | null => (text ? this.#log.redact(text) : null);
    const entry: ErrorEntry = {
      kind,
      module,
      operation: this.#log.redact(operation),
      place: mask(place ?? (named && formatPlace(named)) ?? textProperty(chain, "path")),
      cause: this.#log.redact(describeError(cause)),
      code: textProperty(chain, "code") ?? null,
      remedy: mask(hints.join(" ")),
    };
    this.#entries.push(entry);
    const where = place === undefined ? "" : `${place}: `;
    const text = [`${entry.operation}: ${where}${entry.cause}`, entry.remedy].filter(Boolean).join("\n");
    this.#log.log(kind === "failure" ? "error" : "warning", text);
    return entry;
  }

  /** Records what was thrown, with any errors of the clean-up after it, and returns the one that came first. */
  addThrown(thrown: unknown, report: Omit<ErrorReport, "kind" | "cause">): unknown {
    const [first, ...duringCleanup] = unwindErrors(thrown);
    this.add({ ...report, kind: "failure", cause: first });
    const operation = `cleaning up after ${report.module}`;
    for (const cause of duringCleanup) this.add({ kind: "cleanup", module: report.module, operation, cause });
    return first;
  }

  find(filter: ErrorFilter = {}): ErrorEntry[] {
    return this.#entries.filter((entry) => matches(entry, filter));
  }

  clear(filter: ErrorFilter = {}): void {
    this.#entries = this.#entries.filter((entry) => !matches(entry, filter));
  }

  toJSON(): ErrorEntry[] {
    return this.find();
  }
}

/** A run ended because checkpoints failed. Its cause is the first failure; the error service has them all. */
export class StepError extends GharialError {
  constructor(
    readonly steps: readonly string[],
    cause: unknown,
    hint?: string,
  ) {
    const [first = "(unnamed)", ...others] = steps.map((name) => `"${name}"`);
    const also = others.length > 0 ? ` (and after it ${others.join(", ")})` : "";
    super("step-failed", `step ${first}${also} failed`, { cause, hint });
  }
}

function matches(entry: ErrorEntry, { kind = entry.kind, module = entry.module }: ErrorFilter): boolean {
  return entry.kind === kind && entry.module === module;
}

/** Innermost first. */
function causesOf(error: unknown): Error[] {
  return error instanceof Error ? [...causesOf(error.cause), error] : [];
}

function textProperty(errors: readonly Error[], name: string): string | undefined {
  return errors.map((error): unknown => Reflect.get(error, name)).find((value) => typeof value === "string");
}
