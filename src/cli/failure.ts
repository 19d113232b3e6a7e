// A failure as JSON, for every command that is given --json.
import { describeError, GharialError, InputErrors, MOST_PROBLEMS, type Place, unwindErrors } from "../base/errors.js";
import type { Logger } from "../base/log.js";
import { hasPrinted, printJson, writeRaw } from "./output.js";

export interface Failure {
  /** One of ours, such as `tool-failed`, or the system's, such as `ENOSPC`. `internal` is a bug. */
  readonly code: string;
  /** With its causes. */
  readonly message: string;
  readonly place: Place | null;
  readonly hint: string | null;
}

const STDERR = 2;

/** What has been reported in words, and not yet as JSON. */
const reported: unknown[] = [];
const described = new Set<unknown>();

export function recordFailure(thrown: unknown): void {
  if (!described.has(thrown)) reported.push(thrown);
}

/** For a command that puts the failure into a JSON document of its own. */
export function takeFailure(thrown: unknown, log: Logger): Failure {
  described.add(thrown);
  return toFailure(problemsOf(thrown)[0], log);
}

/**
 * Standard output carries one document. If the command has printed its own already, the failure is the last line of
 * standard error. `asLine` is for a reader of JSON lines.
 */
export function printFailures(log: Logger, asLine: boolean): void {
  const problems = reported.flatMap(problemsOf);
  const listed = problems.slice(0, MOST_PROBLEMS).map((problem) => toFailure(problem, log));
  const [error] = listed;
  if (!error) return;
  const document = { error, problems: listed, count: problems.length };
  if (hasPrinted()) writeRaw(STDERR, `${JSON.stringify(document)}\n`);
  else if (asLine) writeRaw(1, `${JSON.stringify({ type: "result", status: "failed", ...document })}\n`);
  else printJson(document);
}

/** The hints of an error and of its causes, innermost first. */
export function hintsOf(error: unknown): string[] {
  if (!(error instanceof Error)) return [];
  return [...hintsOf(error.cause), ...(error instanceof GharialError && error.hint ? [error.hint] : [])];
}

/** We reach a system that is not running through /proc. Its user knows its files by their paths inside it. */
export function withUsersPaths(text: string): string {
  return text.replace(/\/proc\/\d+\/(fd\/\d+\/+ROOT\/[^\s/]+|root\/run\/gharial\/private\/mount-\d+)(?=\/)/g, "");
}

function problemsOf(thrown: unknown): unknown[] {
  return unwindErrors(thrown).flatMap((error): readonly unknown[] =>
    error instanceof InputErrors ? error.problems : [error],
  );
}

function toFailure(error: unknown, log: Logger): Failure {
  const place = placeOf(error);
  const message =
    error instanceof Error
      ? [error.message, ...(error.cause === undefined ? [] : [describeError(error.cause)])].join(": ")
      : String(error);
  return {
    code: error instanceof Error && "code" in error ? String(error.code) : "internal",
    message: log.redact(withUsersPaths(message)),
    place: place ? { ...place, file: log.redact(withUsersPaths(place.file)) } : null,
    hint: log.redact(hintsOf(error).join("\n")) || null,
  };
}

/** The outermost that is named. A system error names its path. */
function placeOf(error: unknown): Place | undefined {
  if (!(error instanceof Error)) return undefined;
  if (error instanceof InputErrors) return placeOf(error.problems[0]);
  if (error instanceof GharialError) return error.place ?? placeOf(error.cause);
  return "path" in error && typeof error.path === "string" ? { file: error.path } : placeOf(error.cause);
}
