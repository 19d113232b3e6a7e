import { existsSync } from "node:fs";
import { InputError } from "../../base/errors.js";
import { writeFileAtomic } from "../../base/files.js";
import { compareLists, groupBy } from "../collections.js";
import { changedAttributes, splitCommon } from "../compare/sameness.js";
import type { Action } from "../formats/action.js";
import type { CatalogPackage } from "../formats/catalog.js";
import { briefFmri, formatFmri, parseFmri, splitFmri } from "../formats/fmri.js";
import { formatManifest, isFmriAction } from "../formats/manifest.js";
import { newestOfEach, requirePackages } from "../formats/pattern.js";
import { refreshPublisher, removePackages } from "../repository/maintain.js";
import type { Repository } from "../repository/repository.js";
import { openSource } from "../transport/location.js";
import { fetchPackages } from "../transport/remote-catalog.js";
import type { Source } from "../transport/source.js";
import { LocalDestination } from "./local.js";
import { type ReceiveOptions, Receiver } from "./receive.js";

/** The attributes of a dependency that hold a package's name and version. */
const NAMING_PACKAGES: readonly string[] = ["fmri", "predicate"];

export interface ResurfaceOptions extends ResurfaceRules, ReceiveOptions {
  readonly dryRun: boolean;
}

/** One publisher's packages in one repository. */
export interface PublishedPackages {
  readonly packages: readonly CatalogPackage[];
  read(id: CatalogPackage): Promise<readonly Action[]>;
}

export interface ResurfaceRules {
  /** Packages that count as changed in any case. */
  readonly changed: readonly string[];
  /** The names of `set` actions that may differ. */
  readonly ignored: readonly string[];
  /** As for `isSameAction`. */
  readonly unsigned: boolean;
}

export type Verdict = "new" | "identical" | "older" | "held" | "changed" | "dependency-changed" | "unchanged";

export interface Comparison {
  readonly id: CatalogPackage;
  /** The newest version in the reference repository. */
  readonly reference: CatalogPackage | undefined;
  readonly verdict: Verdict;
}

/**
 * Replaces each of a publisher's packages that has not really changed by its version in `reference`.
 * The new versions are removed last, so a run that was stopped can simply be repeated.
 */
export async function resurface(
  repository: Repository,
  reference: Source,
  publisher: string,
  options: ResurfaceOptions,
): Promise<Comparison[]> {
  const ours = await publishedIn(await openSource(repository.root), publisher, options);
  const theirs = await publishedIn(reference, publisher, options);
  const comparisons = await comparePackages(ours, theirs, options);
  const unchanged = comparisons.filter(({ verdict }) => verdict === "unchanged");
  if (options.dryRun || unchanged.length === 0) return comparisons;

  const restored = unchanged.flatMap((one) => one.reference ?? []);
  const missing = restored.filter((id) => !existsSync(repository.manifestFile(id)));
  await new Receiver(reference, options).toRepository(missing, new LocalDestination(repository, options));
  const restoredByName = new Map(restored.map((id) => [id.name, id]));
  try {
    for (const { id, reference: earlier } of comparisons.filter(({ verdict }) => verdict !== "unchanged")) {
      options.signal?.throwIfAborted();
      const actions = await ours.read(id);
      const precedents = earlier ? (await theirs.read(earlier)).filter(({ type }) => type === "depend") : [];
      const adjusted = actions.map((action) => withRestoredVersions(action, restoredByName, precedents));
      if (adjusted.every((action, index) => action === actions[index])) continue;
      writeFileAtomic(repository.manifestFile(id), formatManifest(adjusted.filter(({ type }) => type !== "signature")));
    }
  } finally {
    await refreshPublisher(repository, publisher);
  }
  const replaced = unchanged.map(({ id }) => id);
  await removePackages(repository, publisher, replaced, options);
  return comparisons;
}

/** Manifests are taken as they are: one that a stopped run rewrote no longer has the hash that the catalog lists. */
async function publishedIn(source: Source, publisher: string, options: ReceiveOptions): Promise<PublishedPackages> {
  const receiver = new Receiver(source, options);
  return {
    packages: await fetchPackages(source, [publisher]),
    read: async (id) =>
      (await receiver.read(source.isRemote ? id : { ...id, entry: { ...id.entry, hash: "" } })).actions,
  };
}

/** `precedents` are the dependencies of the same package in the reference repository. */
function withRestoredVersions(
  action: Action,
  restored: ReadonlyMap<string, CatalogPackage>,
  precedents: readonly Action[],
): Action {
  if (action.type !== "depend") return action;
  const adjust = (attribute: string, fmri: string): string => {
    const { name, version } = parseFmri(fmri);
    const replacement = restored.get(name);
    if (!version || !replacement) return fmri;
    const precedent = precedents
      .filter((other) => other.all(attribute).some((text) => text.includes(name)))
      .filter((other) => changedAttributes(action, other).every((changed) => NAMING_PACKAGES.includes(changed)))
      .flatMap((other) => other.all(attribute))
      .find((text) => parseFmri(text).name === name);
    if (precedent !== undefined) return parseFmri(precedent).version?.compare(version) === 0 ? fmri : precedent;
    return replacement.version.isAtLeast(version) ? fmri : `pkg:/${briefFmri(replacement)}`;
  };
  return NAMING_PACKAGES.reduce((adjusted, attribute) => {
    const before = action.all(attribute);
    const after = before.map((fmri) => adjust(attribute, fmri));
    return after.every((fmri, index) => fmri === before[index]) ? adjusted : adjusted.with({ [attribute]: after });
  }, action);
}

/** Says of the newest version of each package of `target` whether the reference's version can take its place. */
async function comparePackages(
  target: PublishedPackages,
  reference: PublishedPackages,
  rules: ResurfaceRules,
): Promise<Comparison[]> {
  const held = heldNames(target.packages, rules.changed);
  const references = new Map(newestOfEach(reference.packages).map((id) => [id.name, id]));
  const versions = groupBy(target.packages, ({ name }) => name);
  const verdicts = new Map<string, Verdict>();
  /** For a package that differs only in the versions that it depends on, those packages. */
  const conditions = new Map<string, string[]>();
  const newest = newestOfEach(target.packages);
  for (const id of newest) {
    const earlier = references.get(id.name);
    const verdict = held.has(id.name) ? "held" : verdictByVersion(versions.get(id.name) ?? [], id, earlier);
    if (verdict !== undefined || !earlier) {
      verdicts.set(id.name, verdict ?? "new");
      continue;
    }
    const manifests = [
      { name: formatFmri(id), actions: await target.read(id) },
      { name: formatFmri(earlier), actions: await reference.read(earlier) },
    ];
    const moved = movedDependencies(splitCommon(manifests, rules.unsigned).own, rules.ignored);
    verdicts.set(id.name, moved ? "unchanged" : "changed");
    if (moved) conditions.set(id.name, moved);
  }
  spreadChanges(verdicts, conditions);
  return newest.map((id) => ({ id, reference: references.get(id.name), verdict: verdicts.get(id.name) ?? "changed" }));
}

function heldNames(packages: readonly CatalogPackage[], patterns: readonly string[]): Set<string> {
  const versioned = patterns.find((pattern) => pattern.includes("@"));
  if (versioned !== undefined) throw new InputError("bad-fmri", `"${versioned}" must name packages without a version`);
  const matched = patterns.length > 0 ? requirePackages(packages, patterns, "of the target") : [];
  return new Set(matched.map(({ name }) => name));
}

function verdictByVersion(
  all: readonly CatalogPackage[],
  newest: CatalogPackage,
  reference: CatalogPackage | undefined,
): Verdict | undefined {
  if (!reference) return "new";
  const order = newest.version.compare(reference.version);
  if (order <= 0) return order === 0 ? "identical" : "older";
  // A version between the two would become the newest.
  return all.some((id) => id !== newest && id.version.compare(reference.version) > 0) ? "changed" : undefined;
}

/** The packages whose versions the dependencies differ in. Nothing if the manifests differ in more than that. */
function movedDependencies(own: readonly (readonly Action[])[], ignored: readonly string[]): string[] | undefined {
  const counts = (action: Action): boolean =>
    action.type !== "signature" && !isFmriAction(action) && !(action.type === "set" && ignored.includes(action.key));
  const [ours = [], theirs = []] = own.map((actions) => actions.filter(counts));
  if (![...ours, ...theirs].every((action) => action.type === "depend" && action.all("fmri").length === 1))
    return undefined;
  const isAlike = compareLists(ours.map(withoutVersions).sort(), theirs.map(withoutVersions).sort()) === 0;
  return isAlike ? ours.map(({ key }) => splitFmri(key).name) : undefined;
}

function withoutVersions(dependency: Action): string {
  const names = (attribute: string): string[] => dependency.all(attribute).map((fmri) => splitFmri(fmri).name);
  return dependency.with({ fmri: names("fmri"), predicate: names("predicate") }).toString();
}

/** A package that needs the new version of another can go back only if that one does. A circle of them can. */
function spreadChanges(verdicts: Map<string, Verdict>, conditions: ReadonlyMap<string, readonly string[]>): void {
  const needs = [...conditions].flatMap(([name, needed]) => needed.map((other) => ({ name, other })));
  const dependents = groupBy(needs, ({ other }) => other);
  const staying = new Set([...dependents.keys()].filter((name) => verdicts.get(name) !== "unchanged"));
  for (const other of staying) {
    for (const { name } of dependents.get(other) ?? []) {
      verdicts.set(name, "dependency-changed");
      staying.add(name);
    }
  }
}
