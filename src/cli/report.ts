import {
  countRest,
  describeError,
  formatPlace,
  GharialError,
  InputError,
  InputErrors,
  InterruptedError,
  MOST_PROBLEMS,
  unwindErrors,
} from "../base/errors.js";
import type { CommandContext } from "./command.js";
import { hintsOf, recordFailure, withUsersPaths } from "./failure.js";
import { printError } from "./output.js";

export const EXIT_FAILURE = 1;
export const EXIT_USAGE = 2;
export const EXIT_INTERRUPTED = 130;

/** Tells the user what went wrong, and returns the exit status that goes with it. */
export function reportError(thrown: unknown, context: CommandContext): number {
  const [error, ...duringCleanup] = unwindErrors(thrown);
  recordFailure(thrown);
  const problems = error instanceof InputErrors ? error.problems : [error];
  for (const problem of problems.slice(0, MOST_PROBLEMS)) printProblem(problem, context);
  for (const count of countRest(problems)) printError(`${context.name}: ${count}`);
  for (const later of duringCleanup) printProblem(later, context, "clean-up also failed: ");
  if (error instanceof InterruptedError || context.signal.aborted) return EXIT_INTERRUPTED;
  return error instanceof InputError ? EXIT_USAGE : EXIT_FAILURE;
}

export function reportNotices(notices: readonly GharialError[]): void {
  for (const { place, message, hint } of notices) {
    printError(`${place ? `${formatPlace(place)}: ` : ""}notice: ${message}${hint ? `\n  ${hint}` : ""}`);
  }
}

export function problemToJson({
  code,
  message,
  place,
  hint,
}: GharialError): Pick<GharialError, "code" | "message" | "place" | "hint"> {
  return { code, message, place, hint };
}

function printProblem(error: unknown, { name, log, debug }: CommandContext, lead: string = ""): void {
  // A line that starts with file:line:column is one that editors can jump to.
  const prefix = error instanceof GharialError && error.place ? "" : `${name}: `;
  const lines = [prefix + lead + withUsersPaths(describeError(error)), ...hintsOf(error)];
  if (debug && error instanceof Error && error.stack) lines.push(error.stack);
  else if (isBug(error)) lines.push("This is a bug in Gharial. Run it again with --debug, and please report that.");
  printError(log.redact(lines.join("\n")).replaceAll("\n", "\n  "));
}

export function isBug(error: unknown): boolean {
  return !(error instanceof Error && "code" in error);
}
