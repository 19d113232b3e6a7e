import { basename, join, resolve as absolute } from "node:path";
import { GharialError, hasCode, InputError, InputErrors } from "../../../base/errors.js";
import { groupBy, unique } from "../../../ips/collections.js";
import { DEBUG_PREFIX } from "../../../ips/depend/file-dependency.js";
import { Resolver, unresolvedManifest } from "../../../ips/depend/resolve.js";
import type { Action } from "../../../ips/formats/action.js";
import { splitFmri } from "../../../ips/formats/fmri.js";
import { readLines } from "../../../ips/formats/lines.js";
import { selectPackages } from "../../../ips/formats/pattern.js";
import type { Image } from "../../../ips/image/image.js";
import { print, writeRaw } from "../../output.js";
import { type Arguments, usageError } from "../arguments.js";
import { joinLines, writeManifestFile } from "../manifest-files.js";
import { openImage } from "../pkg/image.js";
import { checkFolder, readManifest } from "./input.js";

const PULLING_TYPES: readonly string[] = ["require", "require-any", "conditional"];

export function resolve(args: Arguments): number {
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
    if (args.has("-e"))
      list(
        "Allowed by -e, but not needed:",
        offered.filter((name) => !used.includes(name)),
      );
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
  const pulling = dependencies.filter((action) => PULLING_TYPES.includes(action.get("type") ?? ""));
  return unique(pulling.flatMap((action) => action.all("fmri")).map((fmri) => splitFmri(fmri).name));
}

function list(title: string, names: readonly string[]): void {
  if (names.length > 0) print(["", title, ...names.toSorted().map((name) => `\t${name}`)].join("\n"));
}
