import { GharialError } from "../../base/errors.js";
import { didYouMean } from "../../base/suggest.js";
import { unique } from "../collections.js";
import { type CatalogPackage, stateOf } from "../formats/catalog.js";
import { isSamePackage } from "../formats/fmri.js";
import { matchNames, noMatch, Pattern } from "../formats/pattern.js";
import type { Image } from "../image/image.js";
import type { Known } from "../image/known.js";
import type { ParentState } from "../linked/parent.js";
import { isSyncedWithParent } from "../linked/sync.js";
import type { DependencyReader } from "./dependencies.js";
import type { Request } from "./plan.js";

export interface Named {
  readonly pattern: Pattern;
  /** Of one publisher, newest first. */
  readonly versions: readonly CatalogPackage[];
}

/** A request with its patterns looked up. */
export interface MatchedRequest {
  readonly named: ReadonlyMap<string, Named>;
  /** With why: completes "NAME ...". */
  readonly removed: ReadonlyMap<string, string>;
  /**
   * What becomes of the other installed packages. They `stay` if they can, go to their `newest` version, are `fixed` as
   * they are, or are `dropped` unless something needs them.
   */
  readonly others: "stay" | "newest" | "fixed" | "dropped";
  /** Variants or facets change, and with them the dependencies of installed packages. */
  readonly retags?: boolean;
}

export interface PlanContext {
  readonly image: Image;
  readonly known: Known;
  /** Reads with the variants and facets that the image is to have. */
  readonly reader: DependencyReader;
  /** Of a child image. Without it, parent dependencies are passed over. */
  readonly parent?: ParentState | undefined;
}

export type PackageRequest = Exclude<Request, { kind: "fix" | "revert" | "set-mediator" | "dehydrate" | "rehydrate" }>;

export function matchRequest(request: PackageRequest, context: PlanContext): MatchedRequest {
  const named = new Map<string, Named>();
  if (request.kind === "uninstall") return { named, removed: toUninstall(request, context), others: "fixed" };
  const removed = toReject(request.reject ?? [], context);
  if (!("patterns" in request))
    return { named, removed: new Map([...removed, ...unsupported(context)]), others: "stay", retags: true };

  const isUpdate = request.kind === "update";
  const isEverything = (text: string): boolean => isUpdate && /^\*(@latest)?$/.test(text);
  const patterns = request.patterns.filter((text) => !isEverything(text)).map((text) => new Pattern(text));
  for (const pattern of patterns) {
    const names = isUpdate ? installedNames(pattern, context, request.ignoreMissing) : offeredNames(pattern, context);
    const found = names.map((name) => [name, versionsFor(pattern, name, context)] as const);
    const usable = found.filter(([name, versions]) => versions.length > 0 && !(pattern.isGlob && removed.has(name)));
    if (usable.length === 0 && (names.length > 0 || !isUpdate)) throw nothingOffered(pattern, names, context);
    for (const [name, versions] of usable) named.set(name, combine(named.get(name), { pattern, versions }));
  }
  const updatesAll = isUpdate && (request.patterns.length === 0 || request.patterns.some(isEverything));
  return { named, removed, others: updatesAll ? "newest" : request.kind === "exact-install" ? "dropped" : "stay" };
}

/** The versions of a package that may be considered: those of one publisher, and the installed one. Newest first. */
export function eligibleVersions(
  name: string,
  { image, known, parent }: PlanContext,
  select: (versions: readonly CatalogPackage[]) => readonly CatalogPackage[] = (versions) => versions,
): CatalogPackage[] {
  const installed = image.state.packages.get(name);
  const offered = select(withInstalled(known.versions(name), installed));
  const usual = installed && known.isSticky(installed.publisher) ? installed.publisher : offered[0]?.publisher;
  // A package that must be the same as in the parent image follows that to another publisher.
  const inParent = parent?.packages.get(name);
  const follows = inParent && offered.some((id) => isSamePackage(id, inParent) && isSyncedWithParent(id));
  const publisher = follows ? inParent.publisher : usual;
  const ofPublisher = offered.filter((id) => id.publisher === publisher).sort(newestFirst);
  return unique([...ofPublisher, ...offered.filter((id) => id === installed)]);
}

function versionsFor(pattern: Pattern, name: string, context: PlanContext): CatalogPackage[] {
  const installed = context.image.state.packages.get(name);
  const versions =
    pattern.publisher === undefined
      ? eligibleVersions(name, context, (all) => pattern.select(all))
      : pattern.select(withInstalled(context.known.versions(name), installed)).sort(newestFirst);
  // A package goes back only if the pattern leaves it no other way.
  const forwards = versions.filter(({ version }) => !installed || version.isAtLeast(installed.version));
  return forwards.length > 0 ? forwards : versions;
}

/** The image's own record stands for the installed version, which a catalog may have lost. */
function withInstalled(offered: readonly CatalogPackage[], installed: CatalogPackage | undefined): CatalogPackage[] {
  if (!installed) return [...offered];
  return unique([...offered.map((id) => (isSamePackage(id, installed) ? installed : id)), installed]);
}

function newestFirst(a: CatalogPackage, b: CatalogPackage): number {
  return b.version.compare(a.version);
}

function offeredNames(pattern: Pattern, { image, known }: PlanContext): string[] {
  const names = unique([...known.names(pattern), ...image.state.packages.keys()]);
  const isLikely = (name: string): boolean => {
    const [newest] = pattern.select(known.versions(name));
    const state = newest && stateOf(newest.entry);
    return newest !== undefined && state !== "obsolete" && state !== "renamed";
  };
  return matchNames(pattern, names, isLikely);
}

function installedNames(pattern: Pattern, { image }: PlanContext, mayBeMissing: boolean = false): string[] {
  const names = matchNames(pattern, image.state.packages.keys());
  if (names.length > 0 || mayBeMissing) return names;
  throw noMatch([pattern.text], "that is installed", didYouMean(pattern.name, image.state.packages.keys()));
}

function nothingOffered(pattern: Pattern, [name]: readonly string[], context: PlanContext): GharialError {
  const newest = name === undefined || pattern.isGlob ? undefined : eligibleVersions(name, context)[0];
  const hint = newest
    ? `The newest version of ${newest.name} from ${newest.publisher} is ${newest.version.short}.`
    : didYouMean(pattern.name, context.known.names());
  return noMatch([pattern.text], "that a publisher offers", hint);
}

/** Where two patterns name one package, a plain one beats a wildcard, and otherwise both must hold. */
function combine(first: Named | undefined, second: Named): Named {
  if (!first) return second;
  if (first.pattern.isGlob !== second.pattern.isGlob) return first.pattern.isGlob ? second : first;
  const versions = second.versions.filter((id) => first.pattern.matches(id));
  if (versions.length > 0) return { ...second, versions };
  throw new GharialError("ambiguous", `"${first.pattern.text}" and "${second.pattern.text}" contradict each other`);
}

function toReject(patterns: readonly string[], context: PlanContext): Map<string, string> {
  const names = patterns.flatMap((text) => {
    const matched = offeredNames(new Pattern(text), context);
    if (matched.length === 0) throw noMatch([text], "that a publisher offers");
    return matched;
  });
  return new Map(names.map((name) => [name, "is rejected"]));
}

function unsupported({ image, reader }: PlanContext): [string, string][] {
  const misfits = image.packages.filter((installed) => reader.unsupportedVariant(installed) !== undefined);
  return misfits.map(({ name }) => [name, "was not built for the new variant, and would have to go"]);
}

function toUninstall(request: Request & { kind: "uninstall" }, context: PlanContext): Map<string, string> {
  const { image, reader } = context;
  const doomed = new Set<string>();
  for (const pattern of request.patterns.map((text) => new Pattern(text))) {
    const names = installedNames(pattern, context, request.ignoreMissing);
    const matched = pattern.select(names.flatMap((name) => image.state.packages.get(name) ?? []));
    if (matched.length === 0 && !request.ignoreMissing) throw noMatch([pattern.text], "that is installed");
    for (const { name } of matched) doomed.add(name);
  }
  for (let count = 0; request.recursive && doomed.size > count; ) {
    count = doomed.size;
    for (const installed of image.packages) {
      if (reader.ofType(installed, "require").some(({ name }) => doomed.has(name))) doomed.add(installed.name);
    }
  }
  return new Map([...doomed].map((name) => [name, "is to be removed"]));
}
