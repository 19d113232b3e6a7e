import { mkdtempSync } from "node:fs";
import { join } from "node:path";
import { InputError } from "../../base/errors.js";
import { temporaryFolder } from "../../base/files.js";
import { formatSize } from "../../base/size.js";
import { formatFmri } from "../../ips/formats/fmri.js";
import { decodeManifest, formatManifest, type PlacedAction, readManifestFile } from "../../ips/formats/manifest.js";
import { validatePackage } from "../../ips/formats/validate.js";
import { LIMITS } from "../../ips/limits.js";
import { openDestination } from "../../ips/publish/destination.js";
import { type Described, describeSource } from "../../ips/publish/generate.js";
import { publishPackage } from "../../ips/publish/send.js";
import type { CommandContext } from "../command.js";
import { print, writeRaw } from "../output.js";
import { showProgress } from "../progress.js";
import type { Arguments, Options } from "./arguments.js";
import { suite } from "./program.js";
import {
  CLIENT_CERTIFICATE,
  connectionIn,
  listingIn,
  NO_LISTING,
  REPOSITORY,
  repositoryIn,
} from "./repository-options.js";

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
        "-d DIR": "Look for files in this folder",
        "-b SOURCE": "Then in this tar file or SVR4 package",
        ...TIMESTAMPS,
        ...NO_LISTING,
        ...CLIENT_CERTIFICATE,
      },
      run: publish,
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
  const destination = await openDestination(repositoryIn(args), connectionIn(args, context));
  const manifest = args.operands.length > 0 ? args.operands.flatMap(readManifestFile) : await readStandardInput();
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

async function readStandardInput(): Promise<PlacedAction[]> {
  const chunks: Buffer[] = [];
  let total = 0;
  for await (const chunk of process.stdin as AsyncIterable<Buffer>) {
    total += chunk.length;
    if (total > LIMITS.manifest)
      throw new InputError("too-large", `the manifest is over ${formatSize(LIMITS.manifest)}`);
    chunks.push(chunk);
  }
  return decodeManifest(Buffer.concat(chunks), "standard input");
}
