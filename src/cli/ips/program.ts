import { formatTable } from "../../base/display.js";
import type { ErrorCode } from "../../base/error-codes.js";
import { GharialError, hasCode, InputError, unwindErrors } from "../../base/errors.js";
import { packageVersion } from "../../base/package.js";
import type { CommandContext, CommandMain } from "../command.js";
import { print } from "../output.js";
import { EXIT_FAILURE, EXIT_INTERRUPTED, EXIT_USAGE, isBug, reportError } from "../report.js";
import { Arguments, checkOperands, type Options, type Syntax, usageError } from "./arguments.js";

export const EXIT_PARTIAL = 3;
export const EXIT_NOTHING_TO_DO = 4;
const EXIT_BUG = 99;

/** The statuses that the reference has for particular failures, by our codes for them. */
const STATUSES: Partial<Record<ErrorCode, number>> = {
  usage: EXIT_USAGE,
  "live-image": 5,
  licence: 6,
  "image-locked": 7,
  "actuator-timeout": 8,
};

/** Returns the exit status. */
export type Handler = (args: Arguments, context: CommandContext) => Promise<number> | number;

export interface Subcommand extends Syntax {
  readonly run: Handler;
}

export interface Suite {
  readonly summary: string;
  /** These may stand before the subcommand as well as after it. */
  readonly options: Options;
  readonly subcommands: Readonly<Record<string, Subcommand>>;
}

export interface Program extends Subcommand {
  /** In place of 1, for a command that gives 1 another meaning. */
  readonly failureStatus?: number;
}

/** A command without subcommands. */
export function program(command: Program): CommandMain {
  return (words, context) =>
    invoke(command, words, context).catch((error: unknown) => report(error, context, command.failureStatus));
}

export function suite({ summary, options, subcommands }: Suite): CommandMain {
  return async (words, outer) => {
    let context = outer;
    const dispatch = async (): Promise<number> => {
      const leading = new Arguments(words, options, true);
      const [first, ...rest] = leading.operands;
      const wantsHelp = leading.has("--help") || first === "help";
      const name = first === "help" ? rest.find((word) => word !== "-v") : first;
      if (name === "version") return printed(packageVersion());
      if (name === undefined && wantsHelp) return printed(overview(outer.name, { summary, options, subcommands }));
      if (name === undefined) throw usageError("a subcommand is needed");
      const command = Object.hasOwn(subcommands, name) ? subcommands[name] : undefined;
      if (!command) {
        const { didYouMean } = await import("../../base/suggest.js");
        throw new InputError("usage", `unknown command "${name}"`, {
          hint: didYouMean(name, Object.keys(subcommands)),
        });
      }
      context = { ...outer, name: `${outer.name} ${name}` };
      const own = wantsHelp ? ["--help"] : [...words.slice(0, words.length - leading.operands.length), ...rest];
      return invoke({ ...command, options: { ...command.options, ...options } }, own, context);
    };
    return dispatch().catch((error: unknown) => report(error, context));
  };
}

/** A handler whose module is loaded when it is called. */
export function lazy<Name extends string>(load: () => Promise<Record<Name, Handler>>, name: Name): Handler {
  return async (args, context) => (await load())[name](args, context);
}

/** Reports what was asked for and not found, and returns the status for none, some or all of it being found. */
export function statusAfter(context: CommandContext, found: number, complaints: readonly string[]): number {
  for (const complaint of complaints) reportError(new GharialError("not-found", complaint), context);
  return statusFor(found, complaints.length);
}

export function statusFor(found: number, missing: number): number {
  if (missing === 0) return 0;
  return found > 0 ? EXIT_PARTIAL : EXIT_FAILURE;
}

async function invoke(command: Subcommand, words: readonly string[], context: CommandContext): Promise<number> {
  const { summary, operands = "", options = {} } = command;
  const args = new Arguments(words, options);
  if (args.has("--help")) {
    return printed(
      [`Usage: ${context.name} [OPTIONS] ${operands}`.trim(), "", summary, "", ...indented(options)].join("\n"),
    );
  }
  checkOperands(args, command);
  return command.run(args, context);
}

/** Unlike Gharial's own commands, these keep status 2 for bad usage: a bad file or name is status 1. */
function report(thrown: unknown, context: CommandContext, failureStatus: number = EXIT_FAILURE): number {
  const [error] = unwindErrors(thrown);
  const needsHint = error instanceof GharialError && hasCode(error, "usage") && error.hint === undefined;
  const shown = needsHint
    ? new InputError("usage", error.message, { hint: `See \`${context.name} --help\`.` })
    : thrown;
  if (reportError(shown, context) === EXIT_INTERRUPTED) return EXIT_INTERRUPTED;
  if (isBug(error)) return EXIT_BUG;
  return (error instanceof GharialError ? STATUSES[error.code] : undefined) ?? failureStatus;
}

function overview(name: string, { summary, options, subcommands }: Suite): string {
  const summaries = Object.fromEntries(Object.entries(subcommands).map(([word, command]) => [word, command.summary]));
  const all = { ...summaries, version: "Show the version", help: "Describe a subcommand" };
  return [`Usage: ${name} SUBCOMMAND [OPTIONS]`, "", summary, "", ...indented(all), "", ...indented(options)].join(
    "\n",
  );
}

function indented(table: Options): string[] {
  return formatTable(Object.entries(table).map(([term, meaning]) => [`  ${term}`, meaning]));
}

function printed(text: string): number {
  print(text);
  return 0;
}
