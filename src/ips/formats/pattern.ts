import { GharialError, InputError } from "../../base/errors.js";
import { hasWildcard, matchesGlob } from "../../base/glob.js";
import { nonEmpty } from "../../base/parse.js";
import { groupBy } from "../collections.js";
import { type PackageId, splitFmri, stemOf } from "./fmri.js";
import { hasDottedPrefix, Version } from "./version.js";

const NAME_PATTERN = /^[A-Za-z0-9*?][\w.+*?-]*(?:\/[A-Za-z0-9*?][\w.+*?-]*)*$/;
const VERSION_FIELDS = /^([^,:-]+)(?:,([^,:-]+))?(?:-([^,:-]+))?(?::([^,:-]+))?$/;

type VersionFields = Readonly<Record<"release" | "branch" | "timestamp", string | undefined>>;

const MOST_SHOWN = 10;

/** What a user types to mean packages: `tool`, `pkg://site/app/*@1.2`, `hello@latest`. */
export class Pattern {
  readonly publisher: string | undefined;
  readonly name: string;
  readonly isGlob: boolean;
  /** The text after `@`, if there is any. */
  readonly version: string | undefined;
  readonly #anchored: boolean;
  readonly #fields: VersionFields | undefined;

  constructor(readonly text: string) {
    const { publisher, name, version, anchored } = splitFmri(text);
    if (!NAME_PATTERN.test(name)) throw new InputError("bad-fmri", `"${text}" is not a package name or pattern`);
    this.publisher = publisher;
    this.name = name;
    this.isGlob = hasWildcard(name);
    this.version = version || undefined;
    this.#anchored = anchored;
    this.#fields = version && version !== "latest" ? parseFields(version) : undefined;
  }

  /** Whether it can match no name but its own. */
  get isExact(): boolean {
    return this.#anchored && !this.isGlob;
  }

  matchesName(name: string): boolean {
    if (this.isGlob) return matchesGlob(name, this.name);
    return (
      name === this.name || (!this.#anchored && name.endsWith(this.name) && name.at(-this.name.length - 1) === "/")
    );
  }

  /** `@latest` matches every version here: only `select` knows the others. */
  matches({ publisher, name, version }: PackageId): boolean {
    if (!this.matchesName(name) || (this.publisher ?? publisher) !== publisher) return false;
    if (!this.#fields) return true;
    const { release, branch, timestamp = version.timestamp } = this.#fields;
    return (
      hasDottedPrefix(version.release, release) &&
      hasDottedPrefix(version.branch, branch) &&
      timestamp === version.timestamp
    );
  }

  select<T extends PackageId>(packages: readonly T[]): T[] {
    const matching = packages.filter((id) => this.matches(id));
    return this.version === "latest" ? newestOfEach(matching) : matching;
  }
}

export interface Selection<T> {
  readonly matched: T[];
  /** The patterns that matched nothing. */
  readonly unmatched: string[];
}

/** What any of the patterns matches; without patterns, everything. */
export function selectPackages<T extends PackageId>(packages: readonly T[], patterns: readonly string[]): Selection<T> {
  if (patterns.length === 0) return { matched: [...packages], unmatched: [] };
  const found = patterns.map((text) => new Pattern(text).select(packages));
  return { matched: [...new Set(found.flat())], unmatched: patterns.filter((_, index) => !found[index]?.length) };
}

/** Like `selectPackages`, but each pattern must match. `where` completes "matches no package ...". */
export function requirePackages<T extends PackageId>(
  packages: readonly T[],
  patterns: readonly string[],
  where: string,
): T[] {
  const { matched, unmatched } = selectPackages(packages, patterns);
  if (unmatched.length > 0) throw noMatch(unmatched, where);
  return matched;
}

export function noMatch(patterns: readonly string[], where: string, hint?: string): GharialError {
  const lines = patterns.map((pattern) => `"${pattern}" matches no package ${where}`);
  return new GharialError("no-match", lines.join("\n"), { hint });
}

/** The newest version of each publisher's package. */
export function newestOfEach<T extends PackageId>(packages: readonly T[], keyOf: (id: T) => string = stemOf): T[] {
  return [...groupBy(packages, keyOf).values()].map((versions) =>
    versions.reduce((newest, id) => (id.version.compare(newest.version) > 0 ? id : newest)),
  );
}

function parseFields(text: string): VersionFields {
  const [whole, ...given] = VERSION_FIELDS.exec(text) ?? [];
  const [release, build = "0", branch, timestamp] = given.map((field) => (field === "*" ? undefined : field));
  const concrete = `${release ?? "0"},${build}-${branch ?? "0"}${timestamp ? `:${timestamp}` : ""}`;
  if (whole !== undefined && Version.tryParse(concrete)) return { release, branch, timestamp };
  // The reference takes `1.*` for a pattern, though one that matches nothing.
  if (whole !== undefined && Version.tryParse(concrete.replace(/(?<=^|[.,-])\*(?=[.,:-]|$)/g, "0"))) {
    return { release, branch, timestamp: "never" };
  }
  throw new InputError("bad-version", `"${text}" is not a version or a pattern for one`);
}

/**
 * The names that a pattern means. Without a wildcard it must mean just one, though those that are not `isLikely` give
 * way to one that is.
 */
export function matchNames(
  pattern: Pattern,
  names: Iterable<string>,
  isLikely: (name: string) => boolean = () => true,
): string[] {
  const matched = [...names].filter((name) => pattern.matchesName(name));
  if (pattern.isGlob || matched.length <= 1) return matched;
  const likely = matched.filter(isLikely);
  if (likely.length === 1) return likely;
  const shown = matched.sort().slice(0, MOST_SHOWN);
  throw new GharialError("ambiguous", [`"${pattern.text}" matches several packages:`, ...shown].join("\n"), {
    hint: `Give the full name, such as /${nonEmpty(shown, "matches")[0]}`,
  });
}
