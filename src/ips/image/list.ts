import { groupBy, own, unique, uniqueBy } from "../collections.js";
import { type CatalogPackage, stateOf } from "../formats/catalog.js";
import { compareListed, formatFmri, isSamePackage } from "../formats/fmri.js";
import { newestOfEach, Pattern, type Selection } from "../formats/pattern.js";
import { Version } from "../formats/version.js";
import { DependencyReader } from "../plan/dependencies.js";
import type { Image } from "./image.js";
import type { Known } from "./known.js";

/**
 * - `available`: what is installed, and of the rest the newest version that could be
 * - `newest`: the newest version of each, installed or not, unless that was built for other variants
 * - `preferred`: the newest version from the first publisher that has one
 * - `all`: every version
 * - `upgradable`: what is installed and has a newer version
 */
export type ListScope = "available" | "newest" | "preferred" | "all" | "upgradable";

/** The packages of a scope that the patterns match, in the order of listings. */
export function listKnown(
  image: Image,
  known: Known,
  scope: ListScope,
  patterns: readonly string[],
): Selection<CatalogPackage> {
  const reader = new DependencyReader(image.filter);
  const fits = (id: CatalogPackage): boolean => isInstalled(image, id) || reader.unsupportedVariant(id) === undefined;
  const isIncorporated = scope === "available" ? incorporatedIn(image) : () => true;
  const successors = scope === "available" ? newNames(image, known, reader) : new Set<string>();
  const select = (pattern: Pattern, name: string): CatalogPackage[] => {
    const installed = image.state.packages.get(name);
    if (scope === "upgradable") return installed && hasNewer(known, installed) ? pattern.select([installed]) : [];
    if (scope === "available" && installed) return pattern.select([installed]);
    if (successors.has(name)) return [];
    const matching = pattern.select(uniqueBy([known.versions(name), installed ?? []].flat(), formatFmri));
    if (scope === "all") return matching;
    const newest = newestOfEach(matching.filter(isIncorporated));
    return scope === "preferred" ? newest.slice(0, 1) : newest.filter(fits);
  };
  const found = (patterns.length > 0 ? patterns : ["*"]).map((text) => {
    const pattern = new Pattern(text);
    const names = unique([...known.names(pattern), ...image.state.packages.keys()]);
    return names.filter((name) => pattern.matchesName(name)).flatMap((name) => select(pattern, name));
  });
  const unmatched = patterns.filter((_, index) => !found[index]?.length);
  return { matched: uniqueBy(found.flat(), formatFmri).sort(compareListed), unmatched };
}

export function isInstalled(image: Image, id: CatalogPackage): boolean {
  const installed = image.state.packages.get(id.name);
  return installed !== undefined && isSamePackage(installed, id);
}

export function isFrozen(image: Image, { name, version }: CatalogPackage): boolean {
  const frozen = own(image.config.frozen, name);
  return frozen !== undefined && version.isWithin(Version.parse(frozen.version));
}

/** Tells whether the installed incorporations allow a version. */
export function incorporatedIn(image: Image): (id: Pick<CatalogPackage, "name" | "version">) => boolean {
  const reader = new DependencyReader(image.filter);
  const incorporated = image.packages.flatMap((installed) => reader.ofType(installed, "incorporate"));
  const bounds = groupBy(incorporated, ({ name }) => name);
  return ({ name, version }) =>
    bounds.get(name)?.every((bound) => !bound.version || version.isWithin(bound.version)) ?? true;
}

/** What installed packages have been renamed to. They come with an update, and so are not listed as available. */
function newNames(image: Image, known: Known, reader: DependencyReader): Set<string> {
  const outdated = image.packages.filter((installed) => known.mayHaveSuccessor(installed));
  const renamed = outdated
    .flatMap(({ name }) => known.versions(name).slice(0, 1))
    .filter(({ entry }) => stateOf(entry) === "renamed");
  return new Set(renamed.flatMap((id) => reader.ofType(id, "require")).map(({ name }) => name));
}

/** From any publisher, whether or not the image may take it. */
function hasNewer(known: Known, { name, version }: CatalogPackage): boolean {
  return known.versions(name).some((offered) => offered.version.compare(version) > 0);
}
