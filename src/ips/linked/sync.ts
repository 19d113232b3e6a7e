// Whether a child image agrees with its parent, and what a parent hands down.
import { parseAction } from "../formats/action.js";
import type { CatalogPackage } from "../formats/catalog.js";
import { parseFmri } from "../formats/fmri.js";
import type { TagFilter } from "../formats/tags.js";
import type { Image } from "../image/image.js";
import { DependencyReader } from "../plan/dependencies.js";
import type { Plan } from "../plan/plan.js";
import { filterFor, type ParentState, SELF, whyUnmet } from "./parent.js";

export interface Divergence {
  readonly id: CatalogPackage;
  /** Completes "NAME@VERSION ...". */
  readonly reason: string;
}

/** The state of a parent image, once it has carried out `plan`. */
export function stateForChild(childName: string, image: Image, plan?: Plan): ParentState {
  const packages = new Map<string, CatalogPackage>(image.state.packages);
  for (const { from, to } of plan?.packages ?? []) {
    if (to) packages.set(to.name, to);
    else if (from) packages.delete(from.name);
  }
  const filter = filterFor(plan?.config ?? image.config, plan?.parent ?? image.parent);
  return { childName, packages, facets: inheritedFacets(packages, filter) };
}

export function whyOutOfSync(id: CatalogPackage, parent: ParentState, reader: DependencyReader): string | undefined {
  return reader
    .ofType(id, "parent")
    .map((target) => whyUnmet(parent, id, target))
    .find(Boolean);
}

/** The installed packages whose parent dependencies are not met. */
export function divergences(image: Image, parent: ParentState): Divergence[] {
  const reader = new DependencyReader(filterFor(image.config, parent));
  return image.packages.flatMap((id) => {
    const reason = whyOutOfSync(id, parent, reader);
    return reason === undefined ? [] : [{ id, reason }];
  });
}

/** Whatever its variants: such a dependency is usually meant only for zones. */
export function isSyncedWithParent({ entry }: CatalogPackage): boolean {
  return entry.dependency.some((text) => text.includes(SELF) && text.includes("type=parent"));
}

/**
 * A facet that frees a synced package from its incorporation must free it in the child too. Otherwise the parent could
 * take a version that the child cannot follow.
 */
function inheritedFacets(packages: ReadonlyMap<string, CatalogPackage>, filter: TagFilter): Record<string, boolean> {
  const facets: Record<string, boolean> = {};
  for (const text of [...packages.values()].flatMap(({ entry }) => entry.dependency)) {
    if (!text.includes(" facet.") || !text.includes("type=incorporate")) continue;
    const action = parseAction(text);
    const target = packages.get(parseFmri(action.key).name);
    if (!target || !isSyncedWithParent(target)) continue;
    for (const name of action.attributes.keys()) {
      if (name.startsWith("facet.") && filter.facetSetting(name) !== undefined && !filter.facet(name))
        facets[name] = false;
    }
  }
  return Object.fromEntries(Object.entries(facets).sort());
}
