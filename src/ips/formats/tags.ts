// Variants and facets: the tags that decide which actions an image gets.
import { InputError } from "../../base/errors.js";
import { hasWildcard, matchesGlob } from "../../base/glob.js";
import { compareText, ensure, groupBy, own, unique } from "../collections.js";
import { LIMITS } from "../limits.js";
import type { Action } from "./action.js";

/** Both by their full names: `variant.arch`, `facet.doc.*`. */
export interface TagSettings {
  readonly variants: Readonly<Record<string, string>>;
  readonly facets: Readonly<Record<string, boolean>>;
}

/** The values that each variant may have, by its full name. */
export type Variants = ReadonlyMap<string, readonly string[]>;

/** One value for each of some variants. */
export type Combination = ReadonlyMap<string, string>;

/** Decides by an image's variants and facets which actions apply to it. */
export class TagFilter {
  readonly #facetValues = new Map<string, boolean>();

  constructor(readonly settings: TagSettings) {}

  /** An action needs its variants, every facet tagged `all`, and one of those tagged `true`. */
  readonly allows = (action: Action): boolean => {
    let anyFacet: boolean | undefined;
    for (const name of action.attributes.keys()) {
      if (name.startsWith("variant.")) {
        if (!action.all(name).includes(this.variant(name))) return false;
      } else if (name.startsWith("facet.")) {
        const tag = action.get(name);
        if (tag === "all" && !this.facet(name)) return false;
        if (tag === "true") anyFacet ||= this.facet(name);
      }
    }
    return anyFacet ?? true;
  };

  variant(name: string): string {
    return own(this.settings.variants, name) ?? "false";
  }

  facet(name: string): boolean {
    return ensure(this.#facetValues, name, () => this.#setFacet(name) ?? !/^facet\.(debug|optional)\./.test(name));
  }

  /** The setting that decides a facet: its own, else the longest pattern that matches. */
  facetSetting(name: string): string | undefined {
    if (own(this.settings.facets, name) !== undefined) return name;
    const patterns = Object.keys(this.settings.facets).filter((glob) => hasWildcard(glob) && matchesGlob(name, glob));
    return patterns.sort((a, b) => b.length - a.length)[0];
  }

  /** The first variant of the image for which a package says that it was not built. */
  unsupportedVariant(actions: readonly Action[]): string | undefined {
    return actions.find((action) => {
      const ours = action.type === "set" ? own(this.settings.variants, action.key) : undefined;
      return ours !== undefined && !action.all("value").includes(ours);
    })?.key;
  }

  #setFacet(name: string): boolean | undefined {
    const setting = this.facetSetting(name);
    return setting === undefined ? undefined : this.settings.facets[setting];
  }
}

/** Users may leave out `variant.` and `facet.`. */
export function fullTagName(kind: "variant" | "facet", name: string): string {
  return name.startsWith(`${kind}.`) ? name : `${kind}.${name}`;
}

function isVariant(name: string): boolean {
  return name.startsWith("variant.");
}

/** What a package says that it was built for. */
export function declaredVariants(actions: readonly Action[]): Variants {
  const declarations = actions.filter(({ type, key }) => type === "set" && isVariant(key));
  return new Map(declarations.map((action) => [action.key, unique(action.all("value"))]));
}

export function variantTags(action: Action): Variants {
  return new Map([...action.attributes.keys()].filter(isVariant).map((name) => [name, action.all(name)]));
}

/** The variants under which an action applies: its own tags, and for the rest its package's. */
export function scopeOf(action: Action, declared: Variants): Variants {
  const tags = variantTags(action);
  return tags.size === 0 ? declared : new Map([...declared, ...tags]);
}

export function withoutVariants(action: Action): Action {
  return action.with(Object.fromEntries([...variantTags(action).keys()].map((name) => [name, undefined])));
}

/** The tags that `declared` does not allow for: `NAME` if it lacks the variant, `NAME=VALUE` if only the value. */
export function undeclaredTags(action: Action, declared: Variants): string[] {
  return [...variantTags(action)].flatMap(([name, values]) => {
    const allowed = declared.get(name);
    return allowed ? values.filter((value) => !allowed.includes(value)).map((value) => `${name}=${value}`) : name;
  });
}

/** Every value that any of them has. */
export function unionOf(all: readonly Variants[]): Variants {
  const declarations = all.flatMap((variants) => [...variants]);
  const byName = groupBy(declarations, ([name]) => name);
  return new Map([...byName].map(([name, entries]) => [name, unique(entries.flatMap(([, values]) => values))]));
}

/** Where both apply, if anywhere. A variant that only one of them names does not keep them apart. */
export function overlapOf(a: Variants, b: Variants): Variants | undefined {
  const shared = new Map([...a, ...b]);
  for (const [name, values] of a) {
    const common = values.filter((value) => b.get(name)?.includes(value) ?? true);
    if (common.length === 0) return undefined;
    shared.set(name, common);
  }
  return shared;
}

export function covers(scope: Variants, combination: Combination): boolean {
  for (const [name, value] of combination) if (scope.get(name)?.includes(value) === false) return false;
  return true;
}

/** Without variants there is one, which is empty. */
export function combinationsOf(variants: Variants): Combination[] {
  let combinations: Combination[] = [new Map()];
  for (const [name, values] of [...variants].sort(([a], [b]) => compareText(a, b))) {
    if (combinations.length * values.length > LIMITS.variantCombinations)
      throw new InputError("too-large", `the variants have over ${LIMITS.variantCombinations} combinations`);
    combinations = combinations.flatMap((earlier) => values.map((value) => new Map(earlier).set(name, value)));
  }
  return combinations;
}

/** The same cases in fewer tags: a variant is left out wherever all of its values are there. */
export function simplify(combinations: readonly Combination[], variants: Variants): Combination[] {
  let simplest = [...combinations];
  for (const name of [...variants.keys()].sort().reverse()) {
    const without = (combination: Combination): Combination =>
      new Map([...combination].filter(([key]) => key !== name));
    const groups = groupBy(simplest, (combination) => formatCombination(without(combination)));
    simplest = [...groups.values()].flatMap((group) => {
      const isWhole = variants.get(name)?.every((value) => group.some((one) => one.get(name) === value));
      return isWhole ? group.slice(0, 1).map(without) : group;
    });
  }
  return simplest;
}

export function formatCombination(combination: Combination): string {
  const tags = [...combination].map(([name, value]) => `${name}=${value}`);
  return tags.sort().join(" ");
}
