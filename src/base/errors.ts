import type { ErrorCode } from "./error-codes.js";

/** Where in a user's file a problem lies. Lines and columns count from 1. */
export interface Place {
  readonly file: string;
  readonly line?: number;
  readonly column?: number;
}

export interface ErrorDetails {
  /** What the user can do about it. */
  readonly hint?: string;
  readonly place?: Place;
  readonly cause?: unknown;
}

/** A failure that a user can meet. Anything else that is thrown is a bug. */
export class GharialError extends Error {
  /** Stable, for programs to test: `tool-failed`, `no-space`. */
  readonly code: ErrorCode;
  readonly hint: string | undefined;
  readonly place: Place | undefined;

  constructor(code: ErrorCode, message: string, { hint, place, cause }: ErrorDetails = {}) {
    super(message, cause === undefined ? undefined : { cause });
    this.name = new.target.name;
    this.code = code;
    this.hint = hint;
    this.place = place;
  }
}

/** Bad usage or a bad input file. */
export class InputError extends GharialError {}

/** Nobody reads more mistakes than these in one report. */
export const MOST_PROBLEMS = 30;

/** All the mistakes of one input, so that they can be mended in one go. */
export class InputErrors extends InputError {
  constructor(readonly problems: readonly InputError[]) {
    super("invalid-input", [...problems.slice(0, MOST_PROBLEMS).map(describeError), ...countRest(problems)].join("\n"));
  }
}

/** The line that stands for the problems past `MOST_PROBLEMS`, if there are any. */
export function countRest({ length }: readonly unknown[]): string[] {
  return length > MOST_PROBLEMS ? [`these are the first ${MOST_PROBLEMS} of ${length} mistakes`] : [];
}

export class InterruptedError extends GharialError {
  constructor(details: ErrorDetails = {}) {
    super("interrupted", "interrupted", details);
  }
}

/** Throws the problems, if there are any, in the order of their lines. */
export function throwProblems(problems: readonly InputError[]): void {
  if (problems.length === 0) return;
  throw new InputErrors(problems.toSorted((a, b) => (a.place?.line ?? 0) - (b.place?.line ?? 0)));
}

export function formatPlace({ file, line, column }: Place): string {
  return [file, line, column].filter((part) => part !== undefined).join(":");
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The place, the message and the chain of causes, without the hint. */
export function describeError(error: unknown): string {
  const place = error instanceof GharialError && error.place ? `${formatPlace(error.place)}: ` : "";
  const cause = error instanceof Error && error.cause !== undefined ? `: ${describeError(error.cause)}` : "";
  return place + messageOf(error) + cause;
}

/** The code of a system error, such as `ENOENT`, or one of our own. */
export function codeOf(error: unknown): ErrorCode | undefined {
  return error instanceof Error && "code" in error ? (String(error.code) as ErrorCode) : undefined;
}

export function hasCode(error: unknown, ...codes: readonly ErrorCode[]): boolean {
  const code = codeOf(error);
  return code !== undefined && codes.includes(code);
}

/** The result of `action`, or nothing if the file that it wants is not there. */
export function unlessMissing<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    if (hasCode(error, "ENOENT", "ENOTDIR")) return undefined;
    throw error;
  }
}

/**
 * Takes apart what `using` and `Scope` throw when clean-up fails while an error is already on its way.
 * The original failure comes first.
 */
export function unwindErrors(error: unknown): [first: unknown, ...duringCleanup: unknown[]] {
  if (error instanceof Error && "suppressed" in error && "error" in error) {
    return [...unwindErrors(error.suppressed), ...unwindErrors(error.error)];
  }
  return [error];
}
