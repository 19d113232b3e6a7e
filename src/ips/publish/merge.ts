import { GharialError } from "../../base/errors.js";
import type { Operation } from "../../base/log.js";
import { required } from "../../base/parse.js";
import { compareCodePoints, compareText, groupBy, unique } from "../collections.js";
import { splitCommon } from "../compare/sameness.js";
import { Action, compareTypes } from "../formats/action.js";
import type { CatalogPackage } from "../formats/catalog.js";
import { formatFmri, type PackageId, stemOf } from "../formats/fmri.js";
import { formatManifest, isFmriAction, parseManifest } from "../formats/manifest.js";
import { newestOfEach, noMatch, selectPackages } from "../formats/pattern.js";
import { type Combination, formatCombination, fullTagName } from "../formats/tags.js";
import type { StoredAt } from "../payload/content.js";
import { Fetcher } from "../transport/fetcher.js";
import { choosePublishers, fetchPackages } from "../transport/remote-catalog.js";
import type { Source } from "../transport/source.js";
import { type Destination, fetchPayloads, republish } from "./publication.js";

export interface MergeSource {
  readonly source: Source;
  /** What its packages were built for. */
  readonly variants: Combination;
}

export interface MergeOptions extends Operation {
  /** With none, all. */
  readonly publishers: readonly string[];
  /** With none, all. One that starts with `!` leaves packages out. */
  readonly patterns: readonly string[];
  /** Where downloads are kept. */
  readonly cache: string;
}

/** A package of one source. */
interface Part {
  readonly id: CatalogPackage;
  readonly variants: Combination;
  readonly fetcher: Fetcher;
}

/** A package to publish. Its manifest is merged again then, so that only one is in memory at a time. */
export interface PlannedMerge {
  readonly id: PackageId;
  readonly parts: readonly Part[];
}

const BLEND = "pkg.merge.blend";

/** One build of a package. */
export interface Build {
  readonly id: PackageId;
  /** What it was built for. All builds name the same variants. */
  readonly variants: Combination;
  readonly actions: readonly Action[];
}

/** Chooses the newest version of each package from each source, and checks that they can be merged. */
export async function planMerges(sources: readonly MergeSource[], options: MergeOptions): Promise<PlannedMerge[]> {
  const byPackage = groupBy(await chooseParts(sources, options), ({ id }) => stemOf(id));
  const planned: PlannedMerge[] = [];
  for (const [stem, parts] of [...byPackage].sort(([a], [b]) => compareText(a, b))) {
    options.signal?.throwIfAborted();
    const versions = unique(parts.map(({ id }) => id.version.withTimestamp(undefined).toString()));
    if (versions.length > 1) {
      const message = `the sources have ${stem} in the versions ${versions.join(" and ")}`;
      const hint = "Name a version that all of them have, or leave the package out with '!NAME'.";
      throw new GharialError("different-versions", message, { hint });
    }
    planned.push({ id: mergeBuilds(await readBuilds(parts)).id, parts });
  }
  return planned;
}

export async function publishMerges(
  planned: readonly PlannedMerge[],
  destination: Destination,
  { log, signal }: Operation,
): Promise<void> {
  const publishers = new Set<string>();
  try {
    for (const [done, { id, parts }] of planned.entries()) {
      signal?.throwIfAborted();
      log?.progress((100 * done) / planned.length, `Merging ${id.name}`);
      const builds = await readBuilds(parts);
      const { actions } = mergeBuilds(builds);
      const missing = new Set(actions.map(({ payload }) => payload));
      const payloads = new Map<string, StoredAt>();
      for (const build of builds) {
        const wanted = build.actions.filter(({ payload }) => payload !== undefined && missing.delete(payload));
        for (const [name, stored] of await fetchPayloads(build.fetcher, id.publisher, wanted))
          payloads.set(name, stored);
      }
      await republish({ id, actions, text: formatManifest(actions) }, payloads, destination);
      publishers.add(id.publisher);
    }
  } finally {
    for (const publisher of publishers) await destination.upkeep("refresh", publisher);
  }
}

async function chooseParts(sources: readonly MergeSource[], options: MergeOptions): Promise<Part[]> {
  const { publishers, patterns } = options;
  const included = patterns.filter((pattern) => !pattern.startsWith("!"));
  const excluded = patterns.filter((pattern) => pattern.startsWith("!")).map((pattern) => pattern.slice(1));
  const parts: Part[][] = [];
  let unmatched = included;
  let unknown = publishers;
  for (const { source, variants } of sources) {
    const offered = (await choosePublishers(source)).map(({ name }) => name);
    const names = offered.filter((name) => publishers.length === 0 || publishers.includes(name));
    const packages = names.length > 0 ? await fetchPackages(source, names) : [];
    const selection = selectPackages(packages, included);
    const leftOut = new Set(excluded.length > 0 ? selectPackages(packages, excluded).matched : []);
    const fetcher = new Fetcher({ ...options, sources: () => Promise.resolve([source]) });
    parts.push(
      newestOfEach(selection.matched.filter((id) => !leftOut.has(id))).map((id) => ({ id, variants, fetcher })),
    );
    unmatched = unmatched.filter((pattern) => selection.unmatched.includes(pattern));
    unknown = unknown.filter((name) => !offered.includes(name));
  }
  if (unknown.length > 0)
    throw new GharialError("unknown-publisher", `no source has the publisher ${unknown.join(" or ")}`);
  if (unmatched.length > 0) throw noMatch(unmatched, "of any source");
  return parts.flat();
}

async function readBuilds(parts: readonly Part[]): Promise<(Build & Part)[]> {
  const builds: (Build & Part)[] = [];
  for (const part of parts)
    builds.push({ ...part, actions: parseManifest(String(await part.fetcher.manifest(part.id)), formatFmri(part.id)) });
  return builds;
}

/** One package for all the builds, with the newest of their time stamps. An action that some lack is tagged. */
function mergeBuilds(builds: readonly Build[]): Build {
  let merged = builds.map((build): Build => ({ ...build, actions: build.actions.filter(outlivesMerge) }));
  for (const variant of [...(builds[0]?.variants.keys() ?? [])].sort().reverse()) {
    const groups = groupBy(merged, ({ variants }) => formatCombination(otherThan(variant, variants)));
    // Each group takes the place of its newest build, which decides the order of the next variant's values.
    const byNewest = new Map([...groups.values()].map((group) => [newestOf(group), group]));
    merged = merged.flatMap((build) => {
      const group = byNewest.get(build);
      return group ? mergeAlong(variant, group) : [];
    });
  }
  const whole = newestOf(merged);
  const actions = whole.actions.toSorted((a, b) => compareTypes(a, b) || compareCodePoints(a.key, b.key));
  return { ...whole, actions: [Action.of("set", { name: "pkg.fmri", value: formatFmri(whole.id) }), ...actions] };
}

function outlivesMerge(action: Action): boolean {
  return action.type !== "signature" && !isFmriAction(action);
}

/** The builds differ in nothing but `variant`. */
function mergeAlong(variant: string, builds: readonly Build[]): Build {
  const values = builds.map(({ variants }) => required(variants.get(variant), `the value of ${variant}`));
  const narrowed = builds.map((build) => ({ name: formatFmri(build.id), actions: narrow(build, variant) }));
  const isThisVariant = (name: string): boolean => fullTagName("variant", name) === variant;
  const blended = narrowed.flatMap(({ actions }) => actions.filter((action) => action.all(BLEND).some(isThisVariant)));
  const { common, own } = splitCommon(
    narrowed.map(({ name, actions }) => ({ name, actions: actions.concat(blended) })),
  );
  const actions = [
    Action.of("set", { name: variant, value: values }),
    ...common.map((action) => action.with({ [BLEND]: action.all(BLEND).filter((name) => !isThisVariant(name)) })),
    ...own.flatMap((some, index) => some.map((action) => action.with({ [variant]: values[index] }))),
  ];
  const { id, variants } = newestOf(builds);
  return { id, variants: otherThan(variant, variants), actions };
}

/** A build may be tagged for the variant already. Only what it has for its own value counts. */
function narrow({ id, variants, actions }: Build, variant: string): Action[] {
  const value = required(variants.get(variant), `the value of ${variant}`);
  return actions.flatMap((action) => {
    const tags = action.all(variant);
    if (tags.length > 0 && !tags.includes(value)) return [];
    if (action.type !== "set" || action.key !== variant) return action.with({ [variant]: undefined });
    if (action.all("value").includes(value)) return [];
    throw new GharialError("wrong-variant", `${formatFmri(id)} says that it was not built for ${variant}=${value}`);
  });
}

function otherThan(variant: string, variants: Combination): Combination {
  return new Map([...variants].filter(([name]) => name !== variant));
}

function newestOf(builds: readonly Build[]): Build {
  return builds.reduce((newest, build) => (build.id.version.compare(newest.id.version) > 0 ? build : newest));
}
