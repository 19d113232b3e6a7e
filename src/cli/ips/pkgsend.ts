import { mkdtempSync } from "node:fs";
import { join } from "node:path";
import { temporaryFolder } from "../../base/files.js";
import { readBounded } from "../../base/text.js";
import { type AttributeValue, actionType, addAttribute, contentName, makeAction } from "../../ips/formats/action.js";
import { decodeActions } from "../../ips/formats/compact-manifest.js";
import { formatFmri, parseFmri } from "../../ips/formats/fmri.js";
import { formatManifest, type PlacedAction } from "../../ips/formats/manifest.js";
import { validatePackage } from "../../ips/formats/validate.js";
import { LIMITS } from "../../ips/limits.js";
import { openDestination } from "../../ips/publish/destination.js";
import { describeSource } from "../../ips/publish/generate.js";
import type { Destination, Publication } from "../../ips/publish/publication.js";
import { addActions, type Described, publishPackage } from "../../ips/publish/send.js";
import type { CommandContext } from "../command.js";
import { print, writeRaw } from "../output.js";
import { showProgress } from "../progress.js";
import { type Arguments, assignment, type Options, usageError } from "./arguments.js";
import { readStandardInput, STANDARD_INPUT_NAME } from "./manifest-files.js";
import { suite } from "./program.js";
import {
  CLIENT_CERTIFICATE,
  connectionIn,
  listingIn,
  NO_LISTING,
  REPOSITORY,
  repositoryIn,
} from "./repository-options.js";

const VARIABLE = "PKG_TRANS_ID";
const FOLDERS: Options = { "-d DIR": "Look for files in this folder" };
const TIMESTAMPS: Options = { "-T PATTERN": "Files of such a name keep their time of modification" };

export const main = suite({
  summary: "Makes manifests, and publishes packages.",
  options: REPOSITORY,
  subcommands: {
    generate: {
      summary: "Print the actions for folders, tar files or SVR4 packages",
      operands: "SOURCE...",
      options: {
        "-u": "Take owners and groups from the files, in place of root and bin",
        "--target PATH": "Of the hard links to one file, this path is the file",
        ...TIMESTAMPS,
      },
      run: generate,
    },
    publish: {
      summary: "Publish the package that the manifests, or standard input, describe together",
      operands: "[MANIFEST...]",
      options: {
        ...FOLDERS,
        "-b SOURCE": "Then in this tar file or SVR4 package",
        "--fmri-in-manifest": "The manifest names the package (the default)",
        ...TIMESTAMPS,
        ...NO_LISTING,
        ...CLIENT_CERTIFICATE,
      },
      run: publish,
    },
    open: {
      summary: "Begin to publish a package step by step",
      operands: "FMRI",
      options: {
        "-e": "Print a shell command that sets PKG_TRANS_ID for the other steps (the default)",
        "-n": "Print only its value",
        ...CLIENT_CERTIFICATE,
      },
      run: open,
    },
    add: {
      summary: "Add one action to it",
      operands: "TYPE [FILE] NAME=VALUE...",
      options: CLIENT_CERTIFICATE,
      run: add,
    },
    include: {
      summary: "Add the actions of manifests, or of standard input",
      operands: "[MANIFEST...]",
      options: { ...FOLDERS, ...TIMESTAMPS, ...CLIENT_CERTIFICATE },
      run: include,
    },
    close: {
      summary: "Publish what was added",
      options: { "-A": "Abandon it", "-t ID": "In place of PKG_TRANS_ID", ...NO_LISTING, ...CLIENT_CERTIFICATE },
      run: close,
    },
  },
});

async function generate(args: Arguments, context: CommandContext): Promise<number> {
  using scratch = temporaryFolder();
  const described = await describeAll(args.operands, scratch.path, args, context);
  validatePackage(described);
  writeRaw(1, formatManifest(described.map(({ action }) => action)));
  return 0;
}

async function publish(args: Arguments, context: CommandContext): Promise<number> {
  const destination = await destinationIn(args, context);
  const manifest = await manifestIn(args);
  using scratch = args.has("-b") ? temporaryFolder() : undefined;
  const bundled = scratch ? await describeAll(args.all("-b"), scratch.path, args, context) : [];
  const contents = new Map(
    bundled.reverse().flatMap(({ action, file }) => (file ? [[contentName(action), file] as const] : [])),
  );
  const progress = showProgress(context);
  const options = { folders: args.all("-d"), contents, timestamps: args.all("-T"), ...listingIn(args) };
  const id = await publishPackage(destination, manifest, options).finally(() => progress[Symbol.dispose]());
  print(`${formatFmri(id)}\nPUBLISHED`);
  return 0;
}

async function describeAll(
  sources: readonly string[],
  scratch: string,
  args: Arguments,
  { log }: CommandContext,
): Promise<Described[]> {
  const options = { log, keepOwners: args.has("-u"), targets: args.all("--target"), timestamps: args.all("-T") };
  const described: Described[][] = [];
  for (const source of sources)
    described.push(await describeSource(source, { ...options, scratch: mkdtempSync(join(scratch, "source-")) }));
  return described.flat();
}

async function open(args: Arguments, context: CommandContext): Promise<number> {
  const isBare = args.oneOf("-e", "-n") === "-n";
  const { version, ...stem } = parseFmri(args.operand(0));
  const destination = await destinationIn(args, context);
  const { transaction } = await destination.open({ ...stem, version: version?.withTimestamp(undefined) });
  print(isBare ? transaction : `export ${VARIABLE}=${transaction}`);
  return 0;
}

async function add(args: Arguments, context: CommandContext): Promise<number> {
  const words = args.operands.slice(1);
  const payload = words[0]?.includes("=") ? undefined : words.shift();
  const attributes = new Map<string, AttributeValue>();
  for (const word of words) addAttribute(attributes, ...assignment(word));
  await addActions(await resumed(args, context), [
    { action: makeAction(actionType(args.operand(0)), attributes, payload) },
  ]);
  return 0;
}

async function include(args: Arguments, context: CommandContext): Promise<number> {
  const options = { folders: args.all("-d"), timestamps: args.all("-T") };
  await addActions(await resumed(args, context), await manifestIn(args), options);
  return 0;
}

async function close(args: Arguments, context: CommandContext): Promise<number> {
  const publication = await resumed(args, context);
  await (args.has("-A") ? publication.abandon() : publication.close("", listingIn(args)));
  print(args.has("-A") ? "ABANDONED" : `PUBLISHED\n${formatFmri(publication.id)}`);
  return 0;
}

async function resumed(args: Arguments, context: CommandContext): Promise<Publication> {
  const transaction = args.get("-t") ?? process.env[VARIABLE];
  if (!transaction) throw usageError(`${VARIABLE} is not set: \`eval $(pkgsend open FMRI)\` sets it`);
  return (await destinationIn(args, context)).resume(transaction);
}

function destinationIn(args: Arguments, context: CommandContext): Promise<Destination> {
  return openDestination(repositoryIn(args), connectionIn(args, context));
}

/** The actions of the manifests that the operands name, or else of standard input. */
async function manifestIn({ operands }: Arguments): Promise<PlacedAction[]> {
  if (operands.length > 0) return operands.flatMap((file) => decodeActions(readBounded(file, LIMITS.manifest), file));
  return decodeActions(await readStandardInput(), STANDARD_INPUT_NAME);
}
