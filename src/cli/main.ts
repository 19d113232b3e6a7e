import { access } from "node:fs";
import { formatTable } from "../base/display.js";
import { GharialError, InputError, InterruptedError } from "../base/errors.js";
import { allowHeapTuning } from "../base/heap.js";
import { Logger } from "../base/log.js";
import { packageVersion } from "../base/package.js";
import { didYouMean } from "../base/suggest.js";
import { provideHelperBuilder } from "../storage/zfs/helper/image.js";
import { restartIfAddressSpaceIsLimited } from "./address-space.js";
import { beCommands } from "./be/commands.js";
import type { CommandContext, CommandTable } from "./command.js";
import { printFailures } from "./failure.js";
import { installCommands } from "./install/commands.js";
import { ipsCommands } from "./ips/commands.js";
import { netinstallCommands } from "./netinstall/commands.js";
import { print, printError } from "./output.js";
import { buildHelper } from "./pool-access.js";
import { EXIT_INTERRUPTED, EXIT_USAGE, reportError } from "./report.js";
import { zoneCommands } from "./zone/commands.js";

const SECTIONS: Readonly<Record<string, CommandTable>> = {
  Install: installCommands,
  "Update and roll back": beCommands,
  "IPS packages": ipsCommands,
  Zones: zoneCommands,
  "Network installs": netinstallCommands,
};
const NUDGE_MS = 5000;
const COMMANDS = new Map(Object.values(SECTIONS).flatMap((table) => Object.entries(table)));

/** The entry point of every `bin`. */
export async function main(program: string): Promise<void> {
  restartIfAddressSpaceIsLimited();
  const { words, debug } = takeDebugFlag(process.argv.slice(2));
  const context = { name: program, log: terminalLogger(program, debug), signal: interruptSignal(), debug };
  // The modes in a system that we build must not depend on the umask of whoever ran sudo.
  if (process.geteuid?.() === 0) process.umask(0o022);
  allowHeapTuning();
  keepThreadPoolAwake();
  provideHelperBuilder(buildHelper);
  const status = await dispatch(words, context).catch((error: unknown) => reportError(error, context));
  const format = jsonFormatOf(program === "gharial" ? words : [program, ...words]);
  if (status && format) printFailures(context.log, format === "lines");
  process.exitCode = status ?? 0;
}

/**
 * Very rarely a job waits in Node's thread pool while all its threads sleep, as if the wake-up were lost: glibc before 2.41
 * has such a fault (its bug 25847). The command would then hang for good. Any later job wakes a thread, which does both.
 */
function keepThreadPoolAwake(): void {
  setInterval(() => access("/", () => undefined), NUDGE_MS).unref();
}

/** Is told from the words alone, since a failure to parse them must be JSON too. */
function jsonFormatOf(words: readonly string[]): "document" | "lines" | undefined {
  // The words after a zone's name are another command's.
  if (words[0] === "zlogin") return undefined;
  const own = words.includes("--") ? words.slice(0, words.indexOf("--")) : words;
  const hasOption = (name: string, value: string): boolean =>
    own.some((word, index) => word === `${name}=${value}` || (word === name && own[index + 1] === value));
  if (hasOption("--progress", "json")) return "lines";
  return own.includes("--json") ? "document" : undefined;
}

async function dispatch(words: readonly string[], context: CommandContext): Promise<number | undefined> {
  const [first, ...rest] = words;
  if (context.name !== "gharial" && (first !== "--version" || rest.length > 0))
    return runCommand(context.name, words, context);
  if (first === undefined) {
    printError(usage());
    return EXIT_USAGE;
  }
  if (first === "--version" || first === "-V") print(`gharial ${packageVersion()}`);
  else if (first === "help" && rest[0] !== undefined) return dispatch([rest[0], "--help"], context);
  else if (["help", "--help", "-h"].includes(first)) print(usage());
  else return runCommand(first, rest, { ...context, name: `gharial ${first}` });
  return 0;
}

async function runCommand(name: string, args: readonly string[], context: CommandContext): Promise<number | undefined> {
  // Every resource is freed through this symbol, which came with Node 20.5.
  if (!Object.hasOwn(Symbol, "dispose")) {
    throw new GharialError("old-node", `Node ${process.versions.node} is too old`, { hint: "Install 20.5 or later." });
  }
  const command = COMMANDS.get(name);
  if (command) {
    try {
      return await (await command.load()).main(args, context);
    } catch (error) {
      return reportError(error, context);
    }
  }
  const hint = didYouMean(name, COMMANDS.keys()) ?? "`gharial --help` lists the commands.";
  throw new InputError("usage", `unknown command "${name}"`, { hint });
}

function usage(): string {
  const rows = Object.entries(SECTIONS).flatMap(([title, table]) => [
    [""],
    [title],
    ...Object.entries(table).map(([name, { summary }]) => [`  ${name}`, summary]),
  ]);
  return [
    "Usage: gharial COMMAND [OPTIONS]",
    ...formatTable(rows),
    "",
    "`gharial COMMAND --help` describes a command. With --debug, any command shows all that it does.",
    "`gharial --version` prints the version.",
  ].join("\n");
}

/** `--debug` belongs to every command, wherever it stands before a `--`. */
function takeDebugFlag(args: readonly string[]): { words: string[]; debug: boolean } {
  const end = args.includes("--") ? args.indexOf("--") : args.length;
  const words = args.filter((word, index) => index >= end || word !== "--debug");
  return { words, debug: words.length < args.length };
}

function terminalLogger(program: string, debug: boolean): Logger {
  const log = new Logger();
  log.addHandler({
    log: ({ level, message }) => {
      if (debug || level === "warning") printError(`${program}: ${level}: ${message}`);
    },
  });
  return log;
}

/** The first signal asks the command to stop and clean up. A second one ends it at once, which is also safe. */
function interruptSignal(): AbortSignal {
  const controller = new AbortController();
  for (const name of ["SIGINT", "SIGTERM", "SIGHUP"]) {
    process.on(name, () => {
      if (controller.signal.aborted) process.exit(EXIT_INTERRUPTED);
      controller.abort(new InterruptedError());
    });
  }
  return controller.signal;
}
