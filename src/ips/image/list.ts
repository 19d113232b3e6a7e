import { groupBy, own, unique, uniqueBy } from "../collections.js";
import type { CatalogPackage } from "../formats/catalog.js";
import { compareListed, formatFmri, isSamePackage } from "../formats/fmri.js";
import { newestOfEach, Pattern, type Selection } from "../formats/pattern.js";
import { Version } from "../formats/version.js";
import { DependencyReader } from "../plan/dependencies.js";
import type { Image } from "./image.js";
import type { Known } from "./known.js";

/**
 * - `available`: what is installed, and of the rest the newest version that could be
 * - `newest`: the newest version of each, installed or not
 * - `all`: every version
 * - `upgradable`: what is installed and has a newer version
 */
export type ListScope = "available" | "newest" | "all" | "upgradable";

/** The packages of a scope that the patterns match, in the order of listings. */
export function listKnown(
  image: Image,
  known: Known,
  scope: ListScope,
  patterns: readonly string[],
): Selection<CatalogPackage> {
  const isAllowed = scope === "available" ? allowedIn(image) : () => true;
  const select = (pattern: Pattern, name: string): CatalogPackage[] => {
    const installed = image.state.packages.get(name);
    if (scope === "upgradable") return installed && hasNewer(known, installed) ? pattern.select([installed]) : [];
    const matching = pattern.select(uniqueBy([installed ?? [], known.versions(name)].flat(), formatFmri));
    if (scope === "all") return matching;
    if (scope === "available" && installed && matching.includes(installed)) return [installed];
    return newestOfEach(matching.filter(isAllowed));
  };
  const found = (patterns.length > 0 ? patterns : ["*"]).map((text) => {
    const pattern = new Pattern(text);
    const names = unique([...known.names(pattern), ...image.state.packages.keys()]);
    return names.filter((name) => pattern.matchesName(name)).flatMap((name) => select(pattern, name));
  });
  const unmatched = patterns.filter((_, index) => !found[index]?.length);
  return { matched: [...new Set(found.flat())].sort(compareListed), unmatched };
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

function allowedIn(image: Image): (id: CatalogPackage) => boolean {
  const reader = new DependencyReader(image.filter);
  const isIncorporated = incorporatedIn(image);
  return (id) => isIncorporated(id) && reader.unsupportedVariant(id) === undefined;
}

function hasNewer(known: Known, installed: CatalogPackage): boolean {
  const isNewer = ({ publisher, version }: CatalogPackage): boolean =>
    publisher === installed.publisher && version.compare(installed.version) > 0;
  return known.mayHaveSuccessor(installed) && known.versions(installed.name).some(isNewer);
}
