import { createInterface } from "node:readline";
import { isatty } from "node:tty";
import { GharialError, InputError } from "../../base/errors.js";
import { split } from "../../base/parse.js";
import { readTextFile, STANDARD_INPUT } from "../../base/text.js";
import { helpOn, isVerb } from "../../zone/config/help.js";
import { MAX_SCRIPT_SIZE, parseCommands } from "../../zone/config/syntax.js";
import { ConfigSession, runScript } from "../../zone/configure.js";
import { ZoneHost } from "../../zone/host.js";
import { POOL_OPTION } from "../be/shared.js";
import type { CommandContext, CommandMain } from "../command.js";
import { print, printError } from "../output.js";
import { createParser, parse } from "../parser.js";
import { EXIT_FAILURE, reportError } from "../report.js";
import { askOrRefuse, type HostFlags, hostOptions, reportZoneError, usage } from "./shared.js";

export const main: CommandMain = async (args, context) => {
  const parser = createParser(context)
    .description("Configure a zone: by the commands given, by those of a file or of standard input, or in a dialogue.")
    .argument("[command...]", "separated by semicolons; `zonecfg help` lists them")
    .option("-z <zone>", "the zone's name")
    .option("-f <file>", "read the commands from a file, or with - from standard input")
    .option("-R <root>", "configure the system that is mounted there")
    .option(...POOL_OPTION)
    .passThroughOptions();
  if (!(await parse(parser, args))) return 0;
  const { z: name, f: file, ...flags } = parser.opts<HostFlags & { z?: string; f?: string }>();
  if (name === undefined && parser.args[0] === "help") {
    print(helpOn(parser.args[1]).join("\n"));
    return 0;
  }
  if (name === undefined) throw usage("name the zone with -z");
  if (file !== undefined && parser.args.length > 0) throw usage("give commands or -f, not both");

  try {
    await using host = await openHost(flags, context);
    if (file === undefined && parser.args.length === 0 && isatty(0)) return await converse(host, name, context);
    const session = new ConfigSession(host, name, (question) => askOrRefuse(question, context));
    const path = file === "-" ? undefined : file;
    const hasArguments = parser.args.length > 0;
    const script = hasArguments ? parser.args.join(" ") : readTextFile(path ?? STANDARD_INPUT, MAX_SCRIPT_SIZE).text;
    await runScript(session.editor, script, hasArguments ? "arguments" : (path ?? "stdin"), print);
    await session.save();
    return 0;
  } catch (error) {
    return reportZoneError(error, name, context);
  }
};

/** On Solaris 11, `-r` takes no value and edits the running zone. The next word of such a command is no pool. */
async function openHost(flags: HostFlags, context: CommandContext): Promise<ZoneHost> {
  const options = hostOptions(context, flags);
  return ZoneHost.open(options).catch((error: unknown) => {
    if (flags.root === undefined) throw error;
    const [word] = split(flags.root, /[\s;]/);
    if (!isVerb(word) && !word.startsWith("-")) throw error;
    throw new InputError("usage", `-r names an image or a disk, and "${flags.root}" is neither`, {
      hint: "A running zone cannot be reconfigured, as with -r on Solaris 11. Leave -r out, and reboot the zone.",
    });
  });
}

/** A mistake ends only its own line, and each commit is stored at once. */
async function converse(host: ZoneHost, name: string, context: CommandContext): Promise<number> {
  const terminal = createInterface({ input: process.stdin, output: process.stdout, signal: context.signal });
  terminal.on("SIGINT", () => process.kill(process.pid, "SIGINT"));
  const lines = terminal[Symbol.asyncIterator]();
  const ask = async (prompt: string): Promise<string | undefined> => {
    terminal.setPrompt(prompt);
    terminal.prompt();
    const line = (await lines.next()).value as string | undefined;
    context.signal.throwIfAborted();
    return line;
  };
  try {
    const session = new ConfigSession(host, name, async (question) =>
      /^y/i.test((await ask(`${question} (y/[n]): `)) ?? "no"),
    );
    const { editor } = session;
    if (!editor.committed) printError(`There is no zone "${name}" yet. \`create\` begins one.`);
    const hasExited = (): boolean => editor.hasExited;
    while (!hasExited()) {
      const line = await ask(editor.prompt);
      try {
        for (const command of parseCommands(line ?? "exit", ""))
          for (const text of await editor.execute(command)) print(text);
        await session.save();
      } catch (error) {
        if (!(error instanceof GharialError) || context.signal.aborted) throw error;
        reportError(new GharialError(error.code, error.message, { hint: error.hint, cause: error.cause }), context);
        if (line === undefined || hasExited()) return EXIT_FAILURE;
      }
    }
    return 0;
  } finally {
    terminal.close();
  }
}
