import { statSync } from "node:fs";
import { basename, join, resolve as absolute } from "node:path";
import { GharialError, hasCode, InputError, InputErrors } from "../../base/errors.js";
import { readBounded } from "../../base/text.js";
import { ensure, groupBy, unique } from "../../ips/collections.js";
import { DEBUG_PREFIX } from "../../ips/depend/file-dependency.js";
import { generateDependencies } from "../../ips/depend/generate.js";
import { Resolver, unresolvedManifest } from "../../ips/depend/resolve.js";
import { type Action, hasValue } from "../../ips/formats/action.js";
import { splitFmri } from "../../ips/formats/fmri.js";
import { readLines } from "../../ips/formats/ini.js";
import { type PlacedAction, parsePlaced } from "../../ips/formats/manifest.js";
import { selectPackages } from "../../ips/formats/pattern.js";
import { COMMENT, decodeSource, type SourceLine, sourceLines } from "../../ips/formats/source-manifest.js";
import type { Image } from "../../ips/image/image.js";
import { LIMITS } from "../../ips/limits.js";
import type { CommandContext } from "../command.js";
import { print, printError, writeRaw } from "../output.js";
import { type Arguments, assignment, usageError } from "./arguments.js";
import { joinLines, writeManifestFile } from "./manifest-files.js";
import { openImage } from "./pkg/image.js";
import { suite } from "./program.js";

const PULLING_TYPES: readonly string[] = ["require", "require-any", "conditional"];

export const main = suite({
  summary: "Finds the files that a package needs, and then the packages that have them.",
  options: { "-R DIR": "The image to resolve against; by default PKG_IMAGE, or the one that the working folder is in" },
  subcommands: {
    generate: {
      summary: "Print what the manifest's ELF files, scripts, hard links and systemd units need",
      operands: "MANIFEST [DIR]",
      options: {
        "-d DIR": "Look for the manifest's files in this folder",
        "-m": "Print the manifest first",
        "-D NAME=VALUE": "A value for $NAME in run paths",
        "-k DIR": "Look for libraries and kernel modules here, in place of the run path",
        "-I": "Also print what the package itself delivers",
        "-M": "List the files that were not analysed, on standard error",
      },
      run: generate,
    },
    resolve: {
      summary: "Find the packages for those files, among the manifests and then in the image, and write MANIFEST.res",
      operands: "MANIFEST...",
      options: {
        "-m": "Write the rest of the manifest too",
        "-d DIR": "Write into this folder, under the manifests' own names",
        "-s SUFFIX": "End the names in this",
        "-o": "Print the results, and write no file",
        "-S": "Use no image",
        "-e FILE": "Use only the installed packages that the patterns in this file match",
        "-E": "List the installed packages that were used, or with -e those that were not",
        "-v": "Keep the attributes that say why each dependency is there",
      },
      run: resolve,
    },
  },
});

function generate(args: Arguments, { log }: CommandContext): number {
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

function resolve(args: Arguments): number {
  args.oneOf("-S", "-e");
  const outputs = outputFiles(args);
  const inputs = args.operands.map((file) => {
    const { placed, lines } = readManifest(file);
    return { manifest: unresolvedManifest(file, placed), lines };
  });
  const ownNames = new Set(inputs.map(({ manifest }) => manifest.id.name));
  const resolver = new Resolver();
  for (const { manifest } of inputs) resolver.addManifest(manifest);
  const offered = args.has("-S") ? [] : addImage(resolver, args, ownNames);

  const results = inputs.map((input) => ({ ...input, ...resolver.resolve(input.manifest) }));
  for (const [index, { manifest, lines, dependencies }] of results.entries()) {
    const repeated = args.has("-m") ? lines.filter(({ text }) => !/^depend\s/.test(text)) : [];
    const resolved = dependencies.map((action) => (args.has("-v") ? action : withoutReasons(action)).toString());
    const text = joinLines([...repeated.flatMap(({ written }) => written), ...resolved]);
    const output = outputs?.[index];
    if (output === undefined) writeRaw(1, `${index > 0 ? "\n\n\n" : ""}# ${absolute(manifest.file)}\n${text}`);
    else writeManifestFile(output, text);
  }
  if (args.has("-E")) {
    const used = requiredNames(results.flatMap(({ dependencies }) => dependencies)).filter(
      (name) => !ownNames.has(name),
    );
    const unused = offered.filter((name) => !used.includes(name));
    if (args.has("-e")) list("Allowed by -e, but not needed:", unused);
    else list("Needed from outside these manifests:", used);
  }
  const problems = results.flatMap((result) => result.problems);
  if (problems.length > 0) throw new InputErrors(problems);
  return 0;
}

/** One for each manifest, or nothing for standard output. */
function outputFiles(args: Arguments): string[] | undefined {
  args.oneOf("-o", "-d");
  if (args.oneOf("-o", "-s") === "-o") return undefined;
  const folder = args.get("-d");
  if (folder !== undefined) checkFolder(folder);
  const given = args.get("-s") || (folder === undefined ? "res" : "");
  const suffix = given.replace(/^(?=[^.])/, ".");
  const files = args.operands.map((file) => (folder === undefined ? file : join(folder, basename(file))) + suffix);
  const [shared] = [...groupBy(files, (file) => absolute(file)).values()].find((same) => same.length > 1) ?? [];
  if (shared !== undefined) throw usageError(`two manifests would both be written to ${shared}`);
  return files;
}

/** Returns the names of the packages that it added, and the patterns of `-e` that match none. */
function addImage(resolver: Resolver, args: Arguments, ownNames: ReadonlySet<string>): string[] {
  const patterns = args.all("-e").flatMap((file) => readLines(file).map(({ text }) => text.trim()));
  if (args.has("-e") && patterns.length === 0) throw new InputError("no-match", "the files of -e name no package");
  const image = imageIn(args);
  const { matched, unmatched } = selectPackages(image.packages, patterns);
  const installed = matched.filter(({ name }) => !ownNames.has(name));
  for (const id of installed) resolver.addInstalled(id, image.manifest(id));
  return [...installed.map(({ name }) => name), ...unmatched.filter((pattern) => pattern !== "*")];
}

function imageIn(args: Arguments): Image {
  try {
    return openImage(args);
  } catch (error) {
    if (!(error instanceof GharialError) || !hasCode(error, "no-image")) throw error;
    throw new GharialError(error.code, error.message, { hint: "Name one with -R, or use only the manifests with -S." });
  }
}

function withoutReasons(action: Action): Action {
  const reasons = [...action.attributes.keys()].filter((name) => name.startsWith(DEBUG_PREFIX));
  return action.with(Object.fromEntries(reasons.map((name) => [name, undefined])));
}

function requiredNames(dependencies: readonly Action[]): string[] {
  const pulling = dependencies.filter((action) => hasValue(action, "type", PULLING_TYPES));
  return unique(pulling.flatMap((action) => action.all("fmri")).map((fmri) => splitFmri(fmri).name));
}

function list(title: string, names: readonly string[]): void {
  if (names.length > 0) print(["", title, ...names.toSorted().map((name) => `\t${name}`)].join("\n"));
}

/** A manifest's actions, and its lines for repeating it. */
function readManifest(file: string): { placed: PlacedAction[]; lines: SourceLine[] } {
  const stats = statSync(file, { throwIfNoEntry: false });
  if (!stats || stats.isDirectory()) throw usageError(`there is no manifest ${file}`);
  const text = decodeSource(readBounded(file, LIMITS.manifest), file, COMMENT);
  const lines = [...sourceLines(text, file)];
  // Unlike pkgsend, pkgdepend allows spaces behind the backslash that continues a line.
  return { placed: parsePlaced(text.replace(/\\[ \t]+$/gm, "\\"), file), lines };
}

function checkFolder(path: string): void {
  if (!statSync(path, { throwIfNoEntry: false })?.isDirectory()) throw usageError(`there is no folder ${path}`);
}
