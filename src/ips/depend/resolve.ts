import { basename } from "node:path";
import { InputError } from "../../base/errors.js";
import { compareLists, ensure, groupBy, sortByCodePoint, unique, uniqueBy } from "../collections.js";
import type { Action } from "../formats/action.js";
import { parseDependency } from "../formats/dependency.js";
import { type Fmri, parseFmri, stemOf } from "../formats/fmri.js";
import { checkEach, isFmriAction, type PlacedAction, placing } from "../formats/manifest.js";
import {
  type Combination,
  combinationsOf,
  covers,
  declaredVariants,
  formatCombination,
  simplify,
  undeclaredTags,
  unionOf,
  type Variants,
  variantTags,
  withoutVariants,
} from "../formats/tags.js";
import { candidatePaths, DEBUG, isFileDependency, normalPath } from "./file-dependency.js";
import { PathIndex, type Route } from "./path-index.js";
import { inexpressibleLinks, mergeDependencies, reduceDependencies } from "./reduce.js";

/** A manifest that `pkgdepend generate` has added to. */
export interface Unresolved {
  readonly file: string;
  readonly id: Fmri;
  readonly placed: readonly PlacedAction[];
}

export interface Resolved {
  /** All of them, with those that the manifest had already. */
  readonly dependencies: readonly Action[];
  /** What could not be resolved. */
  readonly problems: readonly InputError[];
}

const IN_USR = /^(usr\/)?((?:s?bin|lib(?:32|64)?)\/.*)$/;

/** Without `pkg.fmri`, the file's name is the package's. */
export function unresolvedManifest(file: string, placed: readonly PlacedAction[]): Unresolved {
  const dependencies = placed.filter(({ action }) => action.type === "depend" && !isFileDependency(action));
  checkEach(dependencies, ({ action }) => parseDependency(action));
  const { action, place = { file } } = placed.find((one) => isFmriAction(one.action)) ?? {};
  const name = action?.get("value") ?? basename(file).replace(/%([\da-f]{2})/gi, decodeByte);
  return { file, placed, id: placing(place, () => parseFmri(name)) };
}

function decodeByte(_: string, hex: string): string {
  return String.fromCharCode(Number.parseInt(hex, 16));
}

/** Turns dependencies on files into dependencies on the packages that deliver them. */
export class Resolver {
  readonly #index = new PathIndex();
  /** What any of the packages declares. */
  #variants: Variants = new Map();

  addManifest({ id, placed }: Unresolved): void {
    const actions = placed.map(({ action }) => action);
    this.#add(id, actions, false);
  }

  /** Such a package counts only for a file that no manifest has. A dependency on it names no publisher. */
  addInstalled({ name, version }: Fmri, actions: readonly Action[]): void {
    this.#add({ name, version }, actions, true);
  }

  /** Each combination of variants is resolved by itself. What all values of a variant share then loses that tag. */
  resolve({ file, id, placed }: Unresolved): Resolved {
    const variants: Variants = new Map([...this.#variants, ...declaredVariants(placed.map(({ action }) => action))]);
    const problems: InputError[] = [];
    const given = placed.filter(({ action, place }) => {
      const undeclared = action.type === "depend" ? undeclaredTags(action, variants).join(" or ") : "";
      if (undeclared)
        problems.push(new InputError("bad-action", `the package does not declare ${undeclared}`, { place }));
      return action.type === "depend" && !undeclared;
    });
    const found: { dependency: Action; combination: Combination }[] = [];
    const missing = new Map<PlacedAction, Combination[]>();
    const ambiguities = new Set<string>();
    for (const combination of placing({ file }, () => combinationsOf(variants))) {
      const dependencies = given.flatMap((one) => {
        if (!covers(variantTags(one.action), combination)) return [];
        const plain = withoutVariants(one.action);
        const resolved = isFileDependency(plain) ? packageDependencies(plain, this.#index, combination) : [plain];
        if (resolved.length === 0) ensure(missing, one, () => []).push(combination);
        return resolved;
      });
      const reduced = placing({ file }, () => reduceDependencies(dependencies, id));
      for (const dependency of reduced) found.push({ dependency, combination });
      for (const message of inexpressibleLinks(reduced)) ambiguities.add(message);
    }
    for (const message of ambiguities) problems.push(ambiguousLink(message, file));
    for (const [one, combinations] of missing) problems.push(notDelivered(one, simplify(combinations, variants)));

    const groups = groupBy(found, ({ dependency }) => JSON.stringify(sortKey(dependency)));
    const dependencies = [...groups.values()].flatMap((group) => {
      const merged = mergeDependencies(group.map(({ dependency }) => dependency));
      const combinations = uniqueBy(group, ({ combination }) => combination).map(({ combination }) => combination);
      return simplify(combinations, variants).map((combination) => merged.with(Object.fromEntries(combination)));
    });
    return { dependencies: dependencies.sort((a, b) => compareLists(sortKey(a), sortKey(b))), problems };
  }

  #add(id: Fmri, actions: readonly Action[], isInstalled: boolean): void {
    const fmri = id.version ? `${stemOf(id)}@${id.version.short}` : stemOf(id);
    this.#index.add({ fmri, isInstalled }, actions);
    this.#variants = unionOf([this.#variants, declaredVariants(actions)]);
  }
}

function sortKey(dependency: Action): string[] {
  return [dependency.get("type") ?? "", dependency.get("predicate") ?? "", ...dependency.all("fmri")];
}

function ambiguousLink(message: string, file: string): InputError {
  return new InputError("ambiguous-link", message, {
    place: { file },
    hint: "No dependency can say that. Deliver the link from one package, or require the package that it leads to.",
  });
}

function notDelivered({ action, place }: PlacedAction, combinations: readonly Combination[]): InputError {
  const paths = [...new Set(candidatePaths(action).map((path) => normalPath(path)))];
  const names = [...new Set(paths.map((path) => basename(path)))].join(" or ");
  const cases = combinations.map(formatCombination).join(", or for ");
  const message = `${action.get(DEBUG.reason) ?? "the package"} needs ${names}, which no package delivers`;
  return new InputError("unresolved", cases === "" ? message : `${message} for ${cases}`, {
    place,
    hint: `Looked for: ${paths.join(" ")}\nAdd the manifest that has it, or name it in pkg.depend.bypass-generate.`,
  });
}

/** The dependencies on packages that one dependency on a file comes to. There are none if no package has the file. */
function packageDependencies(dependency: Action, index: PathIndex, combination: Combination): Action[] {
  const paths = candidatePaths(dependency);
  const routesTo = (some: readonly string[]): Route[] => some.flatMap((path) => index.routes(path, combination));
  const direct = routesTo(paths);
  const found = direct.length > 0 ? direct : routesTo(paths.flatMap(acrossUsr));
  const delivered = found.filter(({ owner }) => !owner.isInstalled);
  const routes = delivered.length > 0 ? delivered : found;
  if (routes.length === 0) return [];

  const base = dependency.with({
    [DEBUG.path]: undefined,
    [DEBUG.fullPath]: undefined,
    [DEBUG.pathId]: paths.join(":"),
  });
  const fmris = sortByCodePoint(unique(routes.map(({ owner }) => owner.fmri)));
  const ways = routes.map(({ links }) => links.map(({ path }) => path).join(":"));
  const onFile = base.with({
    type: fmris.length > 1 ? "require-any" : "require",
    fmri: fmris,
    [DEBUG.file]: sortByCodePoint(unique(routes.map(({ file }) => file))),
    [DEBUG.viaLinks]: fmris.length > 1 ? unique(ways) : ways.slice(0, 1).filter(Boolean),
  });
  return [onFile, ...routes.flatMap((route) => onLinks(base, route))];
}

/** With a merged /usr, `bin/sh` and `usr/bin/sh` are one file, though no package need deliver the link. */
function acrossUsr(path: string): string[] {
  const [, usr, rest] = IN_USR.exec(normalPath(path)) ?? [];
  if (rest === undefined) return [];
  return [usr ? rest : `usr/${rest}`];
}

/** A link is needed if the package is there that it leads to. */
function onLinks(base: Action, { links, owner: last }: Route): Action[] {
  return links.flatMap(({ path, owner }, position) => {
    const { fmri: predicate } = links[position + 1]?.owner ?? last;
    if (predicate === owner.fmri) return [];
    return base.with({ type: "conditional", fmri: owner.fmri, predicate, [DEBUG.type]: "link", [DEBUG.file]: path });
  });
}
