import { Command, CommanderError, InvalidArgumentError } from "commander";
import { InputError } from "../base/errors.js";
import { parseSize } from "../base/size.js";
import { didYouMean } from "../base/suggest.js";
import type { CommandContext } from "./command.js";
import { print, printError } from "./output.js";

/** A commander program that neither exits nor reports errors itself. Its subcommands inherit that. */
export function createParser({ name }: CommandContext): Command {
  return new Command(name).exitOverride().configureOutput({
    writeOut: (text) => print(text.trimEnd()),
    writeErr: (text) => printError(text.trimEnd()),
    outputError: () => undefined,
  });
}

/** Parses and runs the actions. Returns false if the user only asked for help. */
export async function parse(parser: Command, args: readonly string[]): Promise<boolean> {
  const words = [parser.name()];
  parser.hook("preSubcommand", (_, subcommand) => void words.push(subcommand.name()));
  // Commander would answer `help WORD` with the whole usage, and not say that it has no such word.
  const isAboutOne = parser.commands.length > 0 && args.length === 2 && args[0] === "help" && args[1] !== "help";
  try {
    await parser.parseAsync(isAboutOne && !hasSubcommand(parser, args[1]) ? args.slice(1) : args, { from: "user" });
    return true;
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    if (error.exitCode === 0) return false;
    const hint = `See \`${words.join(" ")} --help\`.`;
    const [word] = parser.args;
    if (error.code === "commander.unknownCommand" && word !== undefined) throw unknownSubcommand(word, parser, hint);
    const message = error.code === "commander.help" ? "a subcommand is needed" : error.message.replace(/^error: /, "");
    throw new InputError("usage", message, { hint });
  }
}

function unknownSubcommand(word: string, parser: Command, otherwise: string): InputError {
  const known = parser
    .createHelp()
    .visibleCommands(parser)
    .map((command) => command.name());
  return new InputError("usage", `unknown command "${word}"`, { hint: didYouMean(word, known) ?? otherwise });
}

function hasSubcommand({ commands }: Command, word: string | undefined): boolean {
  return commands.some((command) => [command.name(), ...command.aliases()].some((name) => name === word));
}

export function sizeArgument(text: string): number {
  const bytes = parseSize(text);
  if (bytes === undefined) throw new InvalidArgumentError("Give a number and a unit, such as 8G or 512M.");
  return bytes;
}

/** 0 stands for any that is free. */
export function portArgument(text: string): number {
  if (/^\d{1,5}$/.test(text) && Number(text) < 65536) return Number(text);
  throw new InvalidArgumentError("Give a number from 0 to 65535.");
}

/** For an option that may be given several times. */
export function collect(value: string, earlier: readonly string[] = []): string[] {
  return [...earlier, value];
}
