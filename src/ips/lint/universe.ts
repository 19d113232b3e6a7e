import { ensure, groupBy } from "../collections.js";
import type { Action, ActionType } from "../formats/action.js";
import { type Fmri, splitFmri } from "../formats/fmri.js";
import { Version } from "../formats/version.js";
import { type LintPackage, succeeds } from "./package.js";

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
      this.#index(`${type ?? ""} ${attribute}`, (action) =>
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
    const wanted: Fmri = { publisher, name, version: Version.tryParse(version ?? "") };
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
