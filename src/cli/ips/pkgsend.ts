import { mkdtempSync } from "node:fs";
import { join } from "node:path";
import { temporaryFolder } from "../../base/files.js";
import { formatFmri } from "../../ips/formats/fmri.js";
import { formatManifest } from "../../ips/formats/manifest.js";
import { validatePackage } from "../../ips/formats/validate.js";
import { describeSource } from "../../ips/publish/generate.js";
import { type Described, publishPackage } from "../../ips/publish/send.js";
import type { CommandContext } from "../command.js";
import { print, writeRaw } from "../output.js";
import { showProgress } from "../progress.js";
import type { Arguments, Options } from "./arguments.js";
import { destinationIn, manifestIn } from "./pkgsend/input.js";
import * as stepwise from "./pkgsend/stepwise.js";
import { suite } from "./program.js";
import { CLIENT_CERTIFICATE, listingIn, NO_LISTING, REPOSITORY } from "./repository-options.js";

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
      run: stepwise.open,
    },
    add: {
      summary: "Add one action to it",
      operands: "TYPE [FILE] NAME=VALUE...",
      options: CLIENT_CERTIFICATE,
      run: stepwise.add,
    },
    include: {
      summary: "Add the actions of manifests, or of standard input",
      operands: "[MANIFEST...]",
      options: { ...FOLDERS, ...TIMESTAMPS, ...CLIENT_CERTIFICATE },
      run: stepwise.include,
    },
    close: {
      summary: "Publish what was added",
      options: { "-A": "Abandon it", "-t ID": "In place of PKG_TRANS_ID", ...NO_LISTING, ...CLIENT_CERTIFICATE },
      run: stepwise.close,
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
  const bundled = await describeAll(args.all("-b"), scratch?.path ?? "", args, context);
  const contents = new Map(
    bundled.reverse().flatMap(({ action, file }) => (file ? [[action.payload ?? "", file] as const] : [])),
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
