import { posix } from "node:path";
import { groupBy, unique } from "../../collections.js";
import type { Action } from "../../formats/action.js";
import { splitFmri } from "../../formats/fmri.js";
import { undeclaredTags } from "../../formats/variants.js";
import { type Check, checker, type Lint } from "../check.js";
import { canMeet, clashing } from "../clashes.js";
import { LINTED } from "../engine.js";
import type { LintPackage } from "../package.js";
import { checkClassification } from "./classification.js";
import { checkObsolete, checkRenamed } from "./retirement.js";

const REQUIRING: readonly string[] = ["require", "require-any", "group-any"];
const CONSOLIDATION = "org.opensolaris.consolidation";

export const MANIFEST_CHECKS: readonly Check[] = [
  ...checker("pkglint.manifest", "pkg.lint.pkglint_manifest.PkgManifestChecker", [
    {
      id: "001",
      name: "obsoletion",
      description: "An obsolete package is empty and not needed",
      manifest: checkObsolete,
    },
    {
      id: "002",
      name: "renames",
      description: "A renamed package is empty and has a successor",
      manifest: checkRenamed,
    },
    { id: "003", name: "variants", description: "The variants in use are declared", manifest: checkVariants },
    { id: "004", name: "naming", description: "No two packages' names end alike", manifest: checkLastName },
    { id: "005", name: "duplicate_deps", description: "No package is required twice", manifest: checkDependencies },
    { id: "006", name: "duplicate_sets", description: "No package attribute is set twice", manifest: checkSets },
    { id: "007", name: "linted", description: "Lists the manifests that have pkg.linted", manifest: listLinted },
    {
      id: "008",
      name: "info_classification",
      description: "The classification is a known one",
      manifest: checkClassification,
    },
    {
      id: "009",
      name: "bogus_description",
      description: "Summary and description say something",
      manifest: checkTexts,
    },
    { id: "010", name: "missing_attrs", description: "There is a summary", manifest: checkSummary },
    { id: "011", name: "missing_smf_fmri", description: "SMF services are declared", manifest: checkServices },
  ]),
  ...checker("opensolaris.manifest", "pkg.lint.opensolaris.OpenSolarisManifestChecker", [
    {
      id: "001",
      name: "missing_attrs",
      description: "There is a consolidation and a classification",
      manifest: checkOrigin,
    },
    {
      id: "005",
      name: "attrs_multiple_values",
      description: "There is only one consolidation",
      manifest: checkConsolidation,
    },
  ]),
];

function checkVariants(manifest: LintPackage, lint: Lint): void {
  if (!lint.config.isOn("do_pub_checks")) return;
  const reportTags = (part: number, hasValue: boolean): void => {
    const isWanted = (tag: string): boolean => !tag.startsWith("variant.debug") && tag.includes("=") === hasValue;
    const tagsOf = (action: Action): string[] => undeclaredTags(action, manifest.variants).filter(isWanted);
    const actions = manifest.actions.filter(
      (action) => tagsOf(action).length > 0 && !lint.isLinted(action, manifest, part),
    );
    const tags = unique(actions.flatMap(tagsOf)).sort().join(" ");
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
  lint.report(
    "WARNING",
    `"${lastName}" could mean any of ${alike
      .map(({ fmri }) => fmri)
      .sort()
      .join(" ")}`,
  );
}

function checkDependencies(manifest: LintPackage, lint: Lint): void {
  const counts = (action: Action): boolean =>
    REQUIRING.includes(action.get("type") ?? "") && !lint.isLinted(action, manifest, 2);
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
  const names = unique(repeated.map(({ name }) => name))
    .sort()
    .join(" ");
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
  const names = unique(repeated.map(({ key }) => key))
    .sort()
    .join(" ");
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
