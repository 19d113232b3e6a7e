import { InputError } from "../../base/errors.js";
import { splitOnce } from "../../base/parse.js";
import { Mogrifier } from "../../ips/mogrify/mogrifier.js";
import { type InputFile, MogrifyReader } from "../../ips/mogrify/read.js";
import { MogrifyExit } from "../../ips/mogrify/rule.js";
import type { CommandContext } from "../command.js";
import { printError, writeRaw } from "../output.js";
import type { Arguments } from "./arguments.js";
import { joinLines, readStandardInput, writeManifestFile } from "./manifest-files.js";
import { program } from "./program.js";

export const main = program({
  summary: "Joins manifests, and changes them by macros, includes and transforms. - is standard input.",
  operands: "[FILE...]",
  options: {
    "-D NAME=VALUE": "Replace $(NAME) by this value",
    "-I DIR": "Look for files here too, after the working folder",
    "-O FILE": "Write the manifest here, unless the run fails or a rule ends it",
    "-P FILE": "The same for what print rules say",
    "-i": "Leave <include> lines as they are",
    "-v": "Add comments that show what each rule changed",
  },
  async run(args, context) {
    const reader = new MogrifyReader({ macros: macrosIn(args), folders: args.all("-I"), keepIncludes: args.has("-i") });
    const inputs = await readInputs(reader, args.operands, context);
    const mogrifier = new Mogrifier(reader.rules, args.has("-v"));
    try {
      for (const input of inputs) mogrifier.add(input);
    } catch (error) {
      if (!(error instanceof MogrifyExit)) throw error;
      if (error.notice !== undefined) printError(error.notice);
      return error.status & 0xff;
    }
    write(args.get("-P"), mogrifier.printed);
    write(args.get("-O"), mogrifier.output);
    return 0;
  },
});

/** The reference counts a bad macro as a failure, and not as bad usage. */
function macrosIn(args: Arguments): Map<string, string> {
  const macros = new Map<string, string>();
  for (const definition of args.all("-D")) {
    const [name, value] = splitOnce(definition, "=");
    if (name === "" || value === undefined)
      throw new InputError("bad-macro", `-D takes NAME=VALUE, not "${definition}"`);
    macros.set(name, value);
  }
  return macros;
}

async function readInputs(
  reader: MogrifyReader,
  names: readonly string[],
  { signal }: CommandContext,
): Promise<InputFile[]> {
  if (names.length === 0) return [reader.readBytes(await readStandardInput(signal), "<stdin>")];
  const inputs: InputFile[] = [];
  for (const name of names)
    inputs.push(name === "-" ? reader.readBytes(await readStandardInput(signal), name) : reader.readFile(name));
  return inputs;
}

function write(file: string | undefined, lines: readonly string[]): void {
  const text = joinLines(lines);
  if (file === undefined) writeRaw(1, text);
  else writeManifestFile(file, text);
}
