import { ensure, own } from "../collections.js";
import type { Action } from "./action.js";
import { hasWildcard, matchesGlob } from "../../base/glob.js";

/** Both by their full names: `variant.arch`, `facet.doc.*`. */
export interface TagSettings {
  readonly variants: Readonly<Record<string, string>>;
  readonly facets: Readonly<Record<string, boolean>>;
}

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
    return this.settings.facets[this.facetSetting(name) ?? ""];
  }
}

/** Users may leave out `variant.` and `facet.`. */
export function fullTagName(kind: "variant" | "facet", name: string): string {
  return name.startsWith(`${kind}.`) ? name : `${kind}.${name}`;
}
