import { existsSync } from "node:fs";
import { posix } from "node:path";
import { describeError, InputError } from "../../../base/errors.js";
import { splitOnce } from "../../../base/parse.js";
import { groupBy, unique } from "../../collections.js";
import { type Action, type ActionType, hasValue } from "../../formats/action.js";
import { splitFmri } from "../../formats/fmri.js";
import { type Ini, readIni } from "../../formats/ini.js";
import { undeclaredTags } from "../../formats/tags.js";
import { type Check, checker, LINTED, type Lint } from "../engine.js";
import { canMeet, clashing, formatNames, type LintPackage, ownersOf } from "../universe.js";

const REQUIRING: readonly string[] = ["require", "require-any", "group-any"];
const CONSOLIDATION = "org.opensolaris.consolidation";

export const MANIFEST_CHECKS: readonly Check[] = [
  ...checker("manifest", "pkglint.manifest", "pkg.lint.pkglint_manifest.PkgManifestChecker", [
    ["001", "obsoletion", "An obsolete package is empty and not needed", checkObsolete],
    ["002", "renames", "A renamed package is empty and has a successor", checkRenamed],
    ["003", "variants", "The variants in use are declared", checkVariants],
    ["004", "naming", "No two packages' names end alike", checkLastName],
    ["005", "duplicate_deps", "No package is required twice", checkDependencies],
    ["006", "duplicate_sets", "No package attribute is set twice", checkSets],
    ["007", "linted", "Lists the manifests that have pkg.linted", listLinted],
    ["008", "info_classification", "The classification is a known one", checkClassification],
    ["009", "bogus_description", "Summary and description say something", checkTexts],
    ["010", "missing_attrs", "There is a summary", checkSummary],
    ["011", "missing_smf_fmri", "SMF services are declared", checkServices],
  ]),
  ...checker("manifest", "opensolaris.manifest", "pkg.lint.opensolaris.OpenSolarisManifestChecker", [
    ["001", "missing_attrs", "There is a consolidation and a classification", checkOrigin],
    ["005", "attrs_multiple_values", "There is only one consolidation", checkConsolidation],
  ]),
];

const SCHEME = "org.opensolaris.category.2008:";
/** Solaris has this list. Where there is none, and none is named, only the form of a classification is checked. */
const USUAL_LIST = "/usr/share/lib/pkg/opensolaris.org.sections";

function checkVariants(manifest: LintPackage, lint: Lint): void {
  if (!lint.config.isOn("do_pub_checks")) return;
  const reportTags = (part: number, hasValue: boolean): void => {
    const isWanted = (tag: string): boolean => !tag.startsWith("variant.debug") && tag.includes("=") === hasValue;
    const tagsOf = (action: Action): string[] => undeclaredTags(action, manifest.variants).filter(isWanted);
    const actions = manifest.actions.filter(
      (action) => tagsOf(action).length > 0 && !lint.isLinted(action, manifest, part),
    );
    const tags = formatNames(actions.flatMap(tagsOf));
    if (tags !== "")
      lint.report("ERROR", `${manifest.fmri} uses but does not declare ${tags}`, { part, action: actions[0] });
  };
  reportTags(1, false);
  reportTags(2, true);
  const isElf = (action: Action): boolean => action.attributes.has("elfarch") || action.get("pkg.filetype") === "elf";
  const action = manifest.actions.find((one) => isElf(one) && !lint.isLinted(one, manifest, 3));
  if (action && !manifest.variants.has("variant.arch"))
    lint.report("ERROR", `${manifest.fmri} has ELF files, but does not declare variant.arch`, { part: 3, action });
}

function checkLastName(manifest: LintPackage, lint: Lint): void {
  const lastName = posix.basename(manifest.id.name);
  const endsAlike = ({ id, isRetired }: LintPackage): boolean =>
    id.name.endsWith(lastName) && posix.basename(id.name) === lastName && !isRetired;
  const alike = manifest.isRetired ? [] : lint.universe.packages.filter(endsAlike);
  const [first] = manifest.actions;
  // A package that has the check turned off must leave the others to be reported.
  if (alike.length < 2 || (first && !lint.isLinted(first, manifest) && !lint.isFirst(lastName))) return;
  const fmris = alike.map(({ fmri }) => fmri);
  lint.report("WARNING", `"${lastName}" could mean any of ${fmris.sort().join(" ")}`);
}

function checkDependencies(manifest: LintPackage, lint: Lint): void {
  const counts = (action: Action): boolean =>
    hasValue(action, "type", REQUIRING) && !lint.isLinted(action, manifest, 2);
  const mentions = manifest
    .ofType("depend")
    .filter(counts)
    .flatMap((action) => {
      const names = action.all("fmri").map((fmri) => splitFmri(fmri).name);
      const choice = action.get("type") === "require" ? undefined : unique(names).sort().join();
      return names.map((name) => ({ name, choice, action, owner: manifest }));
    });
  type Mention = (typeof mentions)[number];
  // Two choices may share a package, as long as they are not among the same ones.
  const repeats = (a: Mention, b: Mention): boolean =>
    a !== b && (a.choice ?? b.choice) === (b.choice ?? a.choice) && canMeet(a, b);
  const repeated = [...groupBy(mentions, ({ name }) => name).values()].flatMap((same) =>
    same.filter((one) => same.some((other) => repeats(one, other))),
  );
  const names = formatNames(repeated.map(({ name }) => name));
  if (names !== "")
    lint.report("ERROR", `${manifest.fmri} depends more than once on ${names}`, {
      part: 2,
      action: repeated[0]?.action,
    });
}

function checkSets(manifest: LintPackage, lint: Lint): void {
  const sets = manifest.ofType("set").filter((action) => !lint.isLinted(action, manifest));
  const repeated = [...groupBy(sets, ({ key }) => key).values()]
    .flatMap((same) => clashing(same.map((action) => ({ action, owner: manifest }))))
    .map(({ action }) => action);
  const names = formatNames(repeated.map(({ key }) => key));
  if (names !== "") lint.report("ERROR", `${manifest.fmri} sets more than once: ${names}`, { action: repeated.at(-1) });
}

function listLinted(manifest: LintPackage, lint: Lint): void {
  const switches = [...manifest.attributes].filter(([name]) => name.startsWith(LINTED));
  const listed = switches.map(([name, action]) => `${name}=${action.all("value").join()}`);
  if (listed.length > 0) lint.report("INFO", `${manifest.fmri} has ${listed.sort().join(" ")}`, { always: true });
}

function checkTexts({ attributes, fmri }: LintPackage, lint: Lint): void {
  const description = attributes.get("pkg.description");
  const summary = attributes.get("pkg.summary");
  if (description?.get("value") === "")
    lint.report("WARNING", `pkg.description is empty in ${fmri}`, { part: 1, action: description });
  if (summary?.get("value") === "")
    lint.report("WARNING", `pkg.summary is empty in ${fmri}`, { part: 3, action: summary });
  else if (summary && summary.get("value") === description?.get("value"))
    lint.report("WARNING", `pkg.description only repeats pkg.summary in ${fmri}`, { part: 2, action: summary });
}

function checkSummary({ attributes, fmri, isRetired }: LintPackage, lint: Lint): void {
  if (!isRetired && !attributes.has("pkg.summary")) lint.report("ERROR", `${fmri} has no pkg.summary`, { part: 2 });
}

function checkServices(manifest: LintPackage, lint: Lint): void {
  const paths = manifest
    .ofType("file")
    .flatMap(({ key }) => (/^(lib|var)\/svc\/manifest.*\.xml$/.test(key) ? key : []));
  if (paths.length > 0 && !manifest.attributes.has("org.opensolaris.smf.fmri"))
    lint.report("WARNING", `${manifest.fmri} has no org.opensolaris.smf.fmri for the services of ${paths.join(" ")}`);
}

function checkOrigin({ attributes, fmri, isRetired }: LintPackage, lint: Lint): void {
  for (const name of isRetired ? [] : [CONSOLIDATION, "info.classification"])
    if (!attributes.has(name)) lint.report("WARNING", `${fmri} has no ${name}`, { part: 1 });
}

function checkConsolidation({ attributes, fmri }: LintPackage, lint: Lint): void {
  const action = attributes.get(CONSOLIDATION);
  if (action && action.all("value").length > 1)
    lint.report("ERROR", `${fmri} has more than one ${CONSOLIDATION}`, { part: 1, action });
}

function checkObsolete(manifest: LintPackage, lint: Lint): void {
  if (!manifest.isTrue("pkg.obsolete")) return;
  const subject = `${manifest.fmri} is obsolete`;
  for (const name of ["pkg.description", "pkg.summary"]) {
    const action = manifest.attributes.get(name);
    if (action) lint.report("ERROR", `${subject}, but has ${name}`, { part: 1, action });
  }
  allowOnly(["set", "signature"], subject, 2, lint);
  const dependents = lint.universe.dependents(manifest.id.name).filter(({ owner }) => !owner.isTrue("pkg.obsolete"));
  if (dependents.length === 0) return;
  const isError = lint.parameter("report_errors")?.toLowerCase() === "true";
  lint.report(isError ? "ERROR" : "WARNING", `${subject}, but needed by ${ownersOf(dependents)}`, {
    part: isError ? 4 : 3,
  });
}

function checkRenamed(manifest: LintPackage, lint: Lint): void {
  if (!manifest.isTrue("pkg.renamed")) return;
  const subject = `${manifest.fmri} is renamed`;
  allowOnly(["set", "depend", "signature"], subject, 1, lint);
  const successors = manifest
    .ofType("depend")
    .filter((one) => one.get("type") === "require" || !one.key.includes("incorporation"));
  if (successors.length === 0) lint.report("ERROR", `${subject}, but requires no successor`, { part: 2 });
  for (const one of lint.universe.followRenames(manifest)) {
    if (one.end === "missing")
      lint.report("WARNING", `${subject} to ${one.name}, which is not known here`, { part: 3 });
    if (one.end === "circle") lint.report("ERROR", `${subject} in a circle: ${one.names.join(" -> ")}`, { part: 4 });
    if (one.end === "obsolete") lint.report("ERROR", `${subject} to ${one.found.fmri}, which is obsolete`, { part: 5 });
  }
}

/** Reports one action of another type, and one that is not linted if there is any. */
function allowOnly(types: readonly ActionType[], subject: string, part: number, lint: Lint): void {
  const others = lint.manifest.actions.filter(({ type }) => !types.includes(type));
  const action = others.find((one) => !lint.isLinted(one, lint.manifest, part)) ?? others[0];
  if (action) lint.report("ERROR", `${subject}, but has a ${action.type} action`, { part, action });
}

function checkClassification(manifest: LintPackage, lint: Lint): void {
  const action = manifest.attributes.get("info.classification");
  if (!action) return;
  const file = lint.config.get("info_classification_path") ?? (existsSync(USUAL_LIST) ? USUAL_LIST : undefined);
  let sections: Ini | undefined;
  try {
    sections = file === undefined ? undefined : readIni(file);
    if (file !== undefined && sections?.size === 0) throw new InputError("bad-ini", `${file} has no section`);
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    if (lint.isFirst("list"))
      lint.report("ERROR", `no classification can be checked: ${describeError(error)}`, { part: 1 });
    return;
  }
  for (const value of action.all("value")) {
    const fault = faultIn(value, sections);
    if (fault)
      lint.report("ERROR", `the classification "${value}" of ${manifest.fmri} ${fault.text}`, {
        part: fault.part,
        action,
      });
  }
}

function faultIn(value: string, sections: Ini | undefined): { part: number; text: string } | undefined {
  if (!value.includes(SCHEME)) return { part: 2, text: `does not start with ${SCHEME}` };
  const [section, category] = splitOnce(value.replace(SCHEME, ""), "/");
  if (category === undefined) return { part: 3, text: "does not end in SECTION/CATEGORY" };
  if (!sections) return undefined;
  if (!sections.has(section))
    return { part: 4, text: `is in none of the sections ${[...sections.keys()].sort().join(", ")}` };
  const categories = sections.get(section)?.get("category")?.split(",");
  if (!categories) return { part: 5, text: "is in a section that lists no category" };
  return categories.includes(category)
    ? undefined
    : { part: 6, text: `is in none of the categories ${categories.join(", ")}` };
}
