import type { Place } from "../../base/errors.js";
import { ensure, groupBy, unique } from "../collections.js";
import { type Action, type ActionType, isLink } from "../formats/action.js";
import { type Fmri, formatFmri, splitFmri } from "../formats/fmri.js";
import type { PlacedAction } from "../formats/manifest.js";
import {
  combinationsOf,
  declaredVariants,
  formatCombination,
  overlapOf,
  scopeOf,
  simplify,
  type Variants,
} from "../formats/tags.js";
import { Version } from "../formats/version.js";

/** An action with its package. */
export interface Delivery {
  readonly action: Action;
  readonly owner: LintPackage;
}

/** Where renames lead. */
export type Renaming =
  | { readonly end: "package" | "obsolete"; readonly found: LintPackage }
  | { readonly end: "missing"; readonly name: string }
  | { readonly end: "circle"; readonly names: readonly string[] };

/** All the packages that those being checked must get along with, themselves included. */
export class Universe {
  /** Without those that a newer one replaces. */
  readonly packages: readonly LintPackage[];
  readonly #byName: ReadonlyMap<string, readonly LintPackage[]>;
  readonly #indexes = new Map<string, ReadonlyMap<string, readonly Delivery[]>>();

  /** A package replaces its older versions in later layers. */
  constructor(
    layers: readonly (readonly LintPackage[])[],
    readonly ignoresPublishers: boolean,
  ) {
    const byName = new Map<string, LintPackage[]>();
    for (const layer of layers) {
      const isReplaced = ({ id }: LintPackage): boolean =>
        byName.get(id.name)?.some((other) => succeeds(other.id, id, ignoresPublishers)) ?? false;
      for (const one of layer.filter((candidate) => !isReplaced(candidate)))
        ensure(byName, one.id.name, () => []).push(one);
    }
    this.#byName = byName;
    this.packages = [...byName.values()].flat();
  }

  /** Every action of `type` whose `attribute` has this value. Without a type, those of any. */
  deliveries(attribute: string, value: string, type?: ActionType): readonly Delivery[] {
    return (
      this.#index(`${type ?? "any"} ${attribute}`, (action) =>
        (type ?? action.type) === action.type ? action.all(attribute) : [],
      ).get(value) ?? []
    );
  }

  /** The dependencies on a package, but for those of incorporations. */
  dependents(name: string): readonly Delivery[] {
    const targets = (action: Action): string[] =>
      action.type === "depend" && action.get("type") !== "incorporate"
        ? action.all("fmri").map((fmri) => splitFmri(fmri).name)
        : [];
    return this.#index("dependents", targets).get(name) ?? [];
  }

  /** A package from a repository counts whatever its version, since only the newest is known. */
  find(fmri: string): LintPackage | undefined {
    const { publisher, name, version } = splitFmri(fmri);
    const wanted: Fmri = { publisher, name, version: Version.tryParse(version) };
    const fits = ({ id, file }: LintPackage): boolean =>
      file === undefined
        ? (publisher ?? id.publisher) === id.publisher
        : succeeds(id, wanted, this.ignoresPublishers || publisher === undefined);
    return this.#byName.get(name)?.find(fits);
  }

  /** All the ends that `start` leads to, which is itself if it was not renamed. */
  followRenames(start: LintPackage): Renaming[] {
    const ends: Renaming[] = [];
    const visited = new Set<LintPackage>();
    const visit = (found: LintPackage, way: readonly string[]): void => {
      const names = [...way, found.id.name];
      if (way.includes(found.id.name)) ends.push({ end: "circle", names });
      if (visited.has(found)) return;
      visited.add(found);
      const successors = found.isTrue("pkg.renamed") ? successorsOf(found) : [];
      if (successors.length === 0) ends.push({ end: found.isTrue("pkg.obsolete") ? "obsolete" : "package", found });
      for (const name of successors) {
        const next = this.find(name);
        if (next) visit(next, names);
        else ends.push({ end: "missing", name });
      }
    };
    visit(start, []);
    return ends;
  }

  #index(name: string, keysOf: (action: Action) => readonly string[]): ReadonlyMap<string, readonly Delivery[]> {
    return ensure(this.#indexes, name, () => {
      const keyed = this.packages.flatMap((owner) =>
        owner.actions.flatMap((action) => keysOf(action).map((key) => ({ key, action, owner }))),
      );
      return groupBy(keyed, ({ key }) => key);
    });
  }
}

/** By custom a renamed package also depends on its incorporation, which is no successor. */
function successorsOf(renamed: LintPackage): string[] {
  const fmris = renamed.ofType("depend").flatMap((action) => action.all("fmri"));
  return fmris.filter((fmri) => !fmri.includes("incorporation")).map((fmri) => fmri.replace(/@.*/, ""));
}

/** A manifest as the checks see it. */
export class LintPackage {
  readonly fmri: string;
  readonly actions: readonly Action[];
  readonly variants: Variants;
  /** Its `set` actions by name. The last of a name counts. */
  readonly attributes = new Map<string, Action>();
  readonly #places = new Map<Action, Place>();

  constructor(
    readonly id: Fmri,
    placed: readonly PlacedAction[],
    /** Nothing for a package from a repository. */
    readonly file?: string,
  ) {
    this.fmri = formatFmri(id);
    this.actions = placed.map(({ action }) => action);
    this.variants = declaredVariants(this.actions);
    for (const { action, place } of placed) {
      if (action.type === "set") this.attributes.set(action.key, action);
      if (place) this.#places.set(action, place);
    }
  }

  isTrue(attribute: string): boolean {
    return this.attributes.get(attribute)?.isTrue("value") ?? false;
  }

  /** It says that it is obsolete or renamed, and so has no content of its own. */
  get isRetired(): boolean {
    return this.attributes.has("pkg.obsolete") || this.attributes.has("pkg.renamed");
  }

  ofType(type: ActionType): Action[] {
    return this.actions.filter((action) => action.type === type);
  }

  scopeOf(action: Action): Variants {
    return scopeOf(action, this.variants);
  }

  placeOf(action: Action | undefined): Place | undefined {
    return (action && this.#places.get(action)) ?? (this.file === undefined ? undefined : { file: this.file });
  }
}

/** Whether `newer` can take the place of `older`. Time stamps do not count, and a missing version fits any. */
export function succeeds(newer: Fmri, older: Fmri, ignoresPublishers: boolean): boolean {
  if (newer.name !== older.name || (!ignoresPublishers && newer.publisher !== older.publisher)) return false;
  return !newer.version || !older.version || newer.version.isAtLeast(Version.parse(older.version.short));
}

/** Whether one image can get both. */
export function canMeet(a: Delivery, b: Delivery): boolean {
  return overlapOf(a.owner.scopeOf(a.action), b.owner.scopeOf(b.action)) !== undefined;
}

/** Those that one image can get together with another of them. */
export function clashing(deliveries: readonly Delivery[]): Delivery[] {
  return deliveries.filter((one) => deliveries.some((other) => other !== one && canMeet(one, other)));
}

/** The variants under which some of them meet. There are none to name if that is under all that `declared` has. */
export function clashVariants(deliveries: readonly Delivery[], declared: Variants): string[] {
  const scopes = deliveries.map(({ action, owner }) => owner.scopeOf(action)).filter((scope) => scope.size > 0);
  const overlaps = scopes.flatMap((scope, index) =>
    scopes.slice(index + 1).flatMap((other) => overlapOf(scope, other) ?? []),
  );
  const cases = overlaps.flatMap((overlap) => simplify(combinationsOf(overlap), declared).map(formatCombination));
  return unique(cases).filter(Boolean).sort();
}

export function ownersOf(deliveries: readonly Delivery[]): string {
  return formatNames(deliveries.map(({ owner }) => owner.fmri));
}

/** For a message: each name once, in order. */
export function formatNames(names: readonly string[]): string {
  return unique(names).sort().join(" ");
}

export function isMediated({ action }: Delivery): boolean {
  return isLink(action) && action.attributes.has("mediator");
}
