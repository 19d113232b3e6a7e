// The IPS commands are described by tables, from which this makes their parsers.
import { type Command, Option } from "commander";
import type { ErrorCode } from "../../base/error-codes.js";
import { GharialError, hasCode, InputError, unwindErrors } from "../../base/errors.js";
import { packageVersion } from "../../base/package.js";
import { wordsOf } from "../../base/parse.js";
import type { CommandContext, CommandMain } from "../command.js";
import { print } from "../output.js";
import { createParser, parse } from "../parser.js";
import { EXIT_FAILURE, EXIT_INTERRUPTED, EXIT_USAGE, isBug, reportError } from "../report.js";
import { Arguments, addOptions, type GivenOption, type Options, usageError } from "./arguments.js";

export const EXIT_PARTIAL = 3;
export const EXIT_NOTHING_TO_DO = 4;
const EXIT_BUG = 99;
const HELP_FLAGS = ["-?", "--help"];
const NEGATIVE_NUMBER = /^-\.?\d/;

/** The statuses that the reference has for particular failures, by our codes for them. */
const STATUSES: Partial<Record<ErrorCode, number>> = {
  usage: EXIT_USAGE,
  "live-image": 5,
  licence: 6,
  "image-locked": 7,
  "actuator-timeout": 8,
};

export interface Subcommand {
  readonly summary: string;
  /** As help shows them, which also says how many there may be: `DIR`, `[PATTERN...]`, `NAME VALUE...`. */
  readonly operands?: string;
  readonly options?: Options;
  /** Returns the exit status. */
  readonly run: (args: Arguments, context: CommandContext) => Promise<number> | number;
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

const VERSION: Subcommand = {
  summary: "Show the version",
  run() {
    print(packageVersion());
    return 0;
  },
};

/** A command without subcommands. */
export function program(command: Program): CommandMain {
  return async (words, context) => {
    const parser = createGetoptParser(context);
    const given: GivenOption[] = [];
    addSyntax(parser.description(command.summary), command, given);
    try {
      return (await parse(parser, words)) ? await command.run(argumentsOf(parser, given, words), context) : 0;
    } catch (error) {
      return report(error, context, command.failureStatus);
    }
  };
}

export function suite({ summary, options, subcommands }: Suite): CommandMain {
  return async (words, outer) => {
    const parser = createGetoptParser(outer).usage("SUBCOMMAND [OPTIONS]").description(summary);
    parser.enablePositionalOptions().helpCommand("help [SUBCOMMAND]", "Describe a subcommand");
    const given: GivenOption[] = [];
    addOptions(parser, options, given);
    let context = outer;
    let status = 0;
    parser.hook("preSubcommand", (_, chosen) => {
      context = { ...outer, name: `${outer.name} ${chosen.name()}` };
    });
    for (const [name, subcommand] of Object.entries({ ...subcommands, version: VERSION })) {
      const command = parser.command(name).description(subcommand.summary);
      // `pkg` has some 700 options in all, so a subcommand gets its own only if the command line names it.
      if (!words.includes(name)) continue;
      addSyntax(command, { ...subcommand, options: { ...subcommand.options, ...options } }, given);
      command.action(async () => {
        status = await subcommand.run(argumentsOf(command, given, words), context);
      });
    }
    try {
      await parse(parser, withPlainHelp(words));
      return status;
    } catch (error) {
      return report(error, context);
    }
  };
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

function createGetoptParser(context: CommandContext): Command {
  return createParser(context)
    .addHelpOption(new Option(HELP_FLAGS.join(", ")).hideHelp())
    .configureHelp({ subcommandTerm: (command) => command.name() });
}

function addSyntax(command: Command, { operands, options = {} }: Subcommand, given: GivenOption[]): void {
  const names = wordsOf(operands);
  command.usage(["[OPTIONS]", ...names].join(" "));
  command.allowExcessArguments(names.some((name) => name.includes("...")));
  // Only their number is checked. In `TYPE [FILE] NAME=VALUE...`, the handler tells which operand is which.
  for (const name of names.filter((one) => !one.startsWith("["))) command.argument(`<${name.replace("...", "")}>`);
  for (const name of names.filter((one) => one.startsWith("["))) command.argument(name);
  addOptions(command, options, given);
}

/** Commander takes `-1` for an operand. To getopt it is an option, unless it follows `--`. */
function argumentsOf({ args: operands }: Command, given: readonly GivenOption[], words: readonly string[]): Arguments {
  const literal = words.includes("--") ? words.slice(words.indexOf("--")) : [];
  const number = operands.find((word) => NEGATIVE_NUMBER.test(word) && !literal.includes(word));
  if (number !== undefined) throw usageError(`unknown option '${number}'`);
  return new Arguments(given, operands);
}

/** The reference also takes `--help SUBCOMMAND` and `help -v SUBCOMMAND` for `help SUBCOMMAND`. */
function withPlainHelp(words: readonly string[]): readonly string[] {
  const [first, ...rest] = words;
  if (first === undefined || ![...HELP_FLAGS, "help"].includes(first)) return words;
  return ["help", ...rest.filter((word) => !word.startsWith("-")).slice(0, 1)];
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
