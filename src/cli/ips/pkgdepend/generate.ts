import { ensure } from "../../../ips/collections.js";
import { generateDependencies } from "../../../ips/depend/generate.js";
import type { CommandContext } from "../../command.js";
import { printError, writeRaw } from "../../output.js";
import { type Arguments, assignment, usageError } from "../arguments.js";
import { joinLines } from "../manifest-files.js";
import { checkFolder, readManifest } from "./input.js";

export function generate(args: Arguments, { log }: CommandContext): number {
  if (args.has("-R")) throw usageError("generate reads no image, so -R does not go with it");
  const folders = [...args.operands.slice(1), ...args.all("-d")];
  if (folders.length === 0) throw usageError("name the folder of the package's files with -d");
  folders.forEach(checkFolder);
  const options = { log, folders, tokens: tokensIn(args), runPath: args.all("-k"), internal: args.has("-I") };
  const manifest = readManifest(args.operand(0));
  const { lines, unanalysed } = generateDependencies(manifest.placed, options);
  if (args.has("-m"))
    writeRaw(1, joinLines(manifest.lines.flatMap(({ written }) => written.map((line) => line.trimEnd()))));
  writeRaw(1, joinLines(lines));
  if (args.has("-M")) for (const path of unanalysed) printError(`not analysed: ${path}`);
  return 0;
}

function tokensIn(args: Arguments): Map<string, string[]> {
  const tokens = new Map<string, string[]>();
  for (const [name, value] of args.all("-D").map(assignment))
    ensure(tokens, name.replace(/^\$/, ""), () => []).push(value);
  if (tokens.has("ORIGIN"))
    throw usageError("-D cannot set ORIGIN, which is the folder that each file is installed in");
  return tokens;
}
