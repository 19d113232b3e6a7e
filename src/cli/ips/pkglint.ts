import { statSync } from "node:fs";
import { join } from "node:path";
import { formatTable } from "../../base/display.js";
import { formatPlace, hasCode } from "../../base/errors.js";
import { matchesGlob } from "../../base/glob.js";
import { compareText } from "../../ips/collections.js";
import { parseFmri } from "../../ips/formats/fmri.js";
import { Version } from "../../ips/formats/version.js";
import { LEVELS, type Level, LintConfig } from "../../ips/lint/config.js";
import { type Check, type Finding, LintEngine } from "../../ips/lint/engine.js";
import { type LoadedChecks, loadChecks } from "../../ips/lint/load-checks.js";
import { readImagePackages, readLintManifest } from "../../ips/lint/sources.js";
import { LintPackage, Universe } from "../../ips/lint/universe.js";
import { PythonRegex } from "../../ips/python/regex.js";
import type { CommandContext } from "../command.js";
import { print, printError } from "../output.js";
import { showProgress } from "../progress.js";
import { EXIT_FAILURE, EXIT_USAGE } from "../report.js";
import { type Arguments, usageError } from "./arguments.js";
import { program } from "./program.js";

const LABEL_WIDTH = 33;
const NOTHING_NAMED = "name manifests, or a repository with -c and -l";

interface Cached {
  /** Those of `-l`. */
  readonly linted: readonly LintPackage[];
  readonly reference: readonly LintPackage[];
}

export const main = program({
  summary: "Checks manifests, or the packages of a repository, by themselves and against each other.",
  operands: "[MANIFEST...]",
  options: {
    "-c DIR": "Keep what is known of the repositories here; a later run needs no -l or -r",
    "-l REPOSITORY": "Check the packages of this repository",
    "-r REPOSITORY": "Check against the packages of this repository",
    "-p PATTERN": "Check only the packages of -l whose name or FMRI matches this glob, or FMRI this regular expression",
    "-b BRANCH": "Use no version of a later branch from the repositories",
    "-f FILE": "The settings, in place of ~/.pkglintrc",
    "-e DIR": "Look for extensions here",
    "-L": "List the checks, and run none",
    "-v": "Name each package as it is checked; with -L, show the names for pkglint.exclude",
    "-h": "Show this help",
  },
  failureStatus: EXIT_USAGE,
  async run(args, context): Promise<number> {
    if (args.has("-h")) return (await main(["--help"], context)) ?? 0;
    const config = new LintConfig(args.get("-f"));
    const checks = await loadChecks(config, args.all("-e"));
    if (args.has("-L")) return listChecks(checks, args.has("-v"));
    const cacheOption = ["-l", "-r", "-p", "-b"].find((name) => args.has(name));
    if (cacheOption && !args.has("-c")) throw usageError(`${cacheOption} needs a cache, which -c names`);
    if (args.operands.length === 0 && !args.has("-c")) throw usageError(NOTHING_NAMED);
    return lint(args, config, checks.included, context);
  },
});

async function lint(
  args: Arguments,
  config: LintConfig,
  checks: readonly Check[],
  context: CommandContext,
): Promise<number> {
  const least = args.has("-v") ? "DEBUG" : config.level;
  // A bad value must stop the run here, and not fail each check that asks for it.
  config.isOn("do_pub_checks");
  const read = args.operands.map(readLintManifest);
  const manifests = read.filter((one) => one instanceof LintPackage).sort((a, b) => compareText(a.fmri, b.fmri));
  const faults = read.flatMap((one) => (one instanceof LintPackage ? [] : one));
  if (manifests.length < read.length) return show(faults, least);

  const { linted, reference } = await readCache(args, config, context);
  const universe = new Universe([manifests, linted, reference], config.isOn("ignore_different_publishers"));
  const current = new Set(universe.packages);
  const isWanted = filterOf(args.get("-p"));
  const chosen = [...manifests, ...linted.filter((one) => current.has(one) && isWanted(one.fmri))];
  if (chosen.length === 0) context.log.warning("there is no package to check");
  const engine = new LintEngine(checks, universe, config);
  return chosen.reduce((status, manifest) => Math.max(status, show(engine.check(manifest), least)), 0);
}

async function readCache(args: Arguments, config: LintConfig, context: CommandContext): Promise<Cached> {
  const cache = args.get("-c");
  if (cache === undefined) return { linted: [], reference: [] };
  if (statSync(cache, { throwIfNoEntry: false })?.isDirectory() === false)
    throw usageError(`the cache ${cache} is not a folder`);
  using _progress = config.isOn("use_progress_tracker") ? showProgress(context) : undefined;
  const options = { ...context, branch: branchIn(args, config) };
  const linted = await readImagePackages(join(cache, "lint_image"), { ...options, repositories: args.all("-l") });
  if (!linted && args.has("-r") && args.operands.length === 0) throw usageError(NOTHING_NAMED);
  const reference = await readImagePackages(join(cache, "ref_image"), { ...options, repositories: args.all("-r") });
  if (!linted && !reference) throw usageError(`the cache ${cache} is empty, so it needs -l or -r`);
  return { linted: linted ?? [], reference: reference ?? [] };
}

/** `version.pattern` may give the beginning of the branch: with `*-0.`, `-b 151` means 0.151. */
function branchIn(args: Arguments, config: LintConfig): string | undefined {
  const given = args.get("-b");
  if (given === undefined) return undefined;
  const branch = (config.get("version.pattern") ?? "").replace(/^[^-]*-?/, "") + given;
  if (Version.tryParse(`0-${branch}`)?.branch !== branch) throw usageError(`"${branch}" is not a branch`);
  return branch;
}

/** The reference documents a regular expression, and takes a glob. A `*` behind no dot or bracket shows a glob. */
function filterOf(pattern: string | undefined): (fmri: string) => boolean {
  if (pattern === undefined) return () => true;
  const byGlob = (fmri: string): boolean => [fmri, parseFmri(fmri).name].some((text) => matchesGlob(text, pattern));
  if (/(?<![.)\]]|\\[dswDSW])\*/.test(pattern)) return byGlob;
  try {
    const regex = new PythonRegex(pattern);
    return (fmri) => byGlob(fmri) || regex.match(fmri) !== undefined;
  } catch (error) {
    if (!hasCode(error, "bad-regex")) throw error;
    return byGlob;
  }
}

/** Returns the exit status that the findings call for. */
function show(findings: readonly Finding[], least: Level): number {
  const reaches = (finding: Finding, level: Level): boolean => LEVELS.indexOf(finding.level) >= LEVELS.indexOf(level);
  const shown = findings.filter((finding) => reaches(finding, least));
  for (const { level, id, place, message } of shown)
    printError(`${`${level} ${id}`.padEnd(LABEL_WIDTH)} ${place ? `${formatPlace(place)}: ` : ""}${message}`);
  return shown.some((finding) => reaches(finding, "ERROR")) ? EXIT_FAILURE : 0;
}

function listChecks({ included, excluded }: LoadedChecks, byName: boolean): number {
  const rows = (checks: readonly Check[]): string[][] =>
    checks.toSorted((a, b) => compareText(a.id, b.id)).map((one) => [one.id, byName ? one.name : one.description]);
  const exclusions = excluded.length > 0 ? [[""], ["Excluded checks:"], ...rows(excluded)] : [];
  print(formatTable([["NAME", byName ? "METHOD" : "DESCRIPTION"], ...rows(included), ...exclusions]).join("\n"));
  return 0;
}
