import { groupBy, sortByCodePoint, unique } from "../collections.js";
import { type Action, hasValue, requireAttribute } from "../formats/action.js";
import { type Fmri, parseFmri } from "../formats/fmri.js";
import { DEBUG } from "./file-dependency.js";

/** The fewest dependencies that say the same, for the package `self` under one combination of variants. */
export function reduceDependencies(dependencies: readonly Action[], self: Fmri): Action[] {
  const collapsed = collapseConditionals(dependencies);
  const required = ofType(collapsed, "require").map(({ key }) => parseFmri(key));
  const choices = ofType(collapsed, "require-any");
  const isRedundant = (choice: Action): boolean => targetsAny(choice, required) || isWidened(choice, choices);
  const redundantPaths = choices.filter(isRedundant).flatMap((choice) => choice.all(DEBUG.pathId));
  return collapsed.filter((dependency) => {
    switch (dependency.get("type")) {
      case "require":
        return !targetsAny(dependency, [self]);
      case "require-any":
        return !targetsAny(dependency, [self]) && !isRedundant(dependency);
      case "conditional":
        return !targetsAny(dependency, [self, ...required]) && !hasValue(dependency, DEBUG.pathId, redundantPaths);
      default:
        return true;
    }
  });
}

/** Describes each link that any of several packages could deliver, but that is needed only beside a third. */
export function inexpressibleLinks(dependencies: readonly Action[]): string[] {
  return alternativesIn(ofType(dependencies, "conditional"))
    .map(mergeDependencies)
    .filter((merged) => merged.all("fmri").length > 1)
    .map((merged) => {
      const owners = merged.all("fmri").join(" or ");
      const predicate = requireAttribute(merged, "predicate");
      return `if ${predicate} is installed, ${merged.get(DEBUG.file) ?? "a file"} needs a link from ${owners}`;
    });
}

/** One action with the values of all. */
export function mergeDependencies(dependencies: readonly Action[]): Action {
  return dependencies.reduce((merged, other) => {
    const values = [...other.attributes.keys()].map(
      (name) => [name, unique([...merged.all(name), ...other.all(name)])] as const,
    );
    return merged.with(Object.fromEntries(values));
  });
}

/** A conditional dependency whose predicate is required is a plain one. Its target may in turn be the predicate of another. */
function collapseConditionals(dependencies: readonly Action[]): Action[] {
  const unconditional = dependencies.filter((dependency) => dependency.get("type") !== "conditional");
  const open = new Set(alternativesIn(ofType(dependencies, "conditional")));
  for (const dependency of unconditional) {
    if (dependency.get("type") !== "require") continue;
    const required = parseFmri(dependency.key);
    for (const alternatives of open) {
      const predicate = alternatives[0]?.get("predicate");
      if (predicate === undefined || !satisfies(required, predicate)) continue;
      open.delete(alternatives);
      const merged = mergeDependencies(alternatives);
      const fmri = sortByCodePoint(merged.all("fmri"));
      unconditional.push(
        merged.with({ type: fmri.length > 1 ? "require-any" : "require", fmri, predicate: undefined }),
      );
    }
  }
  return [...unconditional, ...[...open].flat()];
}

/** Links of several packages that lead one path to one package: any of them will do. What a person wrote stands alone. */
function alternativesIn(conditionals: readonly Action[]): Action[][] {
  const keyOf = (dependency: Action): unknown =>
    dependency.attributes.has(DEBUG.pathId)
      ? JSON.stringify([dependency.get("predicate"), dependency.get(DEBUG.pathId)])
      : dependency;
  return [...groupBy(conditionals, keyOf).values()];
}

/** A generated choice says nothing beside one among fewer of the same packages. */
function isWidened(choice: Action, choices: readonly Action[]): boolean {
  const targets = choice.all("fmri");
  const isNarrower = (other: Action): boolean =>
    other.attributes.has(DEBUG.file) &&
    other.all("fmri").length < targets.length &&
    other.all("fmri").every((fmri) => targets.includes(fmri));
  return choice.attributes.has(DEBUG.file) && choices.some(isNarrower);
}

function ofType(dependencies: readonly Action[], type: string): Action[] {
  return dependencies.filter((dependency) => dependency.get("type") === type);
}

function targetsAny(dependency: Action, packages: readonly Fmri[]): boolean {
  return dependency.all("fmri").some((target) => packages.some((one) => satisfies(one, target)));
}

function satisfies({ name, version }: Fmri, target: string): boolean {
  if (!target.includes(name)) return false;
  const wanted = parseFmri(target);
  return name === wanted.name && (!wanted.version || version?.isAtLeast(wanted.version) === true);
}
