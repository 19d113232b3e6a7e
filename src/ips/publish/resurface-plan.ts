import { InputError } from "../../base/errors.js";
import { compareLists, groupBy } from "../collections.js";
import { splitCommon } from "../compare/common.js";
import type { Action } from "../formats/action.js";
import type { CatalogPackage } from "../formats/catalog.js";
import { formatFmri, splitFmri } from "../formats/fmri.js";
import { isFmriAction } from "../formats/manifest.js";
import { newestOfEach, requirePackages } from "../formats/pattern.js";

/** One publisher's packages in one repository. */
export interface Surface {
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

/** Says of the newest version of each package of `target` whether the reference's version can take its place. */
export async function compareSurfaces(
  target: Surface,
  reference: Surface,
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
