import { type ComparedManifest, describeDifference, findDifferences } from "../../ips/compare/differences.js";
import { KEY_ATTRIBUTES } from "../../ips/formats/action.js";
import { decodeManifest, readManifestFile } from "../../ips/formats/manifest.js";
import { fullTagName } from "../../ips/formats/tags.js";
import type { CommandContext } from "../command.js";
import { print } from "../output.js";
import { type Arguments, assignment, usageError } from "./arguments.js";
import { readStandardInput, STANDARD_INPUT_NAME } from "./manifest-files.js";
import { program } from "./program.js";

const EXIT_DIFFERENT = 1;
const EXIT_TROUBLE = 3;

export const main = program({
  summary: "Compares two manifests, of which one may be - for standard input. The status is 1 if they differ.",
  operands: "OLD NEW",
  options: {
    "-i ATTRIBUTE": "Ignore this attribute; hash is the payload",
    "-o ATTRIBUTE": "Ignore every other attribute",
    "-t TYPES": "Compare only actions of these types, such as file,dir",
    "-v NAME=VALUE": "Compare only the actions for this value of a variant",
    "-u": "Take ELF files for the same if only their signatures differ",
  },
  failureStatus: EXIT_TROUBLE,
  async run(args, context) {
    const only = args.oneOf("-i", "-o") === "-o";
    const named = args.all(only ? "-o" : "-i");
    const options = { log: context.log, types: typesIn(args), variants: variantsIn(args), unsigned: args.has("-u") };
    const from = args.operand(0);
    const to = args.operand(1);
    if (from === "-" && to === "-") throw usageError("only one manifest can come from standard input");
    const differences = findDifferences(await read(from, context), await read(to, context), options);
    const lines = differences.flatMap((one) => describeDifference(one, (name) => named.includes(name) === only));
    if (lines.length === 0) return 0;
    print(lines.join("\n"));
    return EXIT_DIFFERENT;
  },
});

async function read(file: string, { signal }: CommandContext): Promise<ComparedManifest> {
  if (file !== "-") return { file, placed: readManifestFile(file) };
  return { file: STANDARD_INPUT_NAME, placed: decodeManifest(await readStandardInput(signal), STANDARD_INPUT_NAME) };
}

function typesIn(args: Arguments): string[] {
  const types = args.list("-t");
  const unknown = types.find((type) => !Object.hasOwn(KEY_ATTRIBUTES, type));
  if (unknown !== undefined) throw usageError(`"${unknown}" is not a type of action`);
  return types;
}

function variantsIn(args: Arguments): Map<string, string> {
  const variants = new Map<string, string>();
  for (const [given, value] of args.all("-v").map(assignment)) {
    const name = fullTagName("variant", given);
    if ((variants.get(name) ?? value) !== value) throw usageError(`-v gives ${name} two values`);
    variants.set(name, value);
  }
  return variants;
}
