import { GharialError } from "../../base/errors.js";
import { ensure, unique } from "../collections.js";
import { type CatalogPackage, stateOf } from "../formats/catalog.js";
import { type Dependency, isGroup, pullsIn } from "../formats/dependency.js";
import { explainConflict, namesIn } from "../solver/explain.js";
import { type Candidate, type Goal, type Problem, solve } from "../solver/solve.js";
import { Constraints } from "./constraints.js";
import { eligibleVersions, type MatchedRequest, type PlanContext } from "./request.js";

const QUICK_ATTEMPTS = 4;
/** Past this, telling which dependencies are met already costs more than solving them again. */
const MOST_CHANGING = 100;

export interface Resolution {
  /** Every package that the image is to have, by name. One that stays is the image's own record. */
  readonly packages: ReadonlyMap<string, CatalogPackage>;
  readonly avoided: readonly string[];
}

/** How much one attempt may consider. */
interface AttemptLimits {
  /** Whether other versions of an installed package are looked at. */
  readonly mayMove: (installed: CatalogPackage) => boolean;
  /** Whether a named package may fall back from its best version. */
  readonly mayFallBack: boolean;
  /** The only installed packages that may move, besides those of the request, if that is known. */
  readonly freed?: ReadonlySet<string> | undefined;
}

interface PackageCandidate extends Candidate {
  readonly id: CatalogPackage;
}

/** Chooses the versions that an image is to have. */
export function resolve(request: MatchedRequest, context: PlanContext): Resolution {
  const chosen = search(request, context).filter(({ obsolete }) => !obsolete) as PackageCandidate[];
  const kept = withoutIdleRenames(chosen);
  const members = kept.flatMap((one) => one.dependencies().filter(isGroup)).flatMap(({ targets }) => targets);
  const newlyAvoided = members.map(({ name }) => name).filter((name) => request.removed.has(name));
  const avoided = unique([...context.image.config.avoided, ...newlyAvoided]).filter((name) => !request.named.has(name));
  const packages = new Map(kept.map(({ id }) => [id.name, id]));
  return { packages, avoided: avoided.filter((name) => request.others !== "dropped" || !packages.has(name)).sort() };
}

/**
 * Most requests can have the best versions of what they name while little else moves. That is tried first, and frees
 * only the installed packages that get in the way, so its cost does not grow with the catalog.
 */
function search(request: MatchedRequest, context: PlanContext): readonly Candidate[] {
  const constraints = new Constraints(request, context);
  const freed = new Set<string>();
  for (let attempt = 0; request.others === "stay" && attempt < QUICK_ATTEMPTS; attempt++) {
    const limits = { mayMove: ({ name }: CatalogPackage) => freed.has(name), mayFallBack: false, freed };
    const verdict = solve(makeProblem(request, context, constraints, limits));
    if (!verdict.conflict) return verdict.solution;
    const inTheWay = namesIn(verdict.conflict).filter((name) => !freed.has(name));
    if (inTheWay.length === 0) break;
    for (const name of inTheWay) freed.add(name);
  }

  const mayMove = (installed: CatalogPackage): boolean =>
    request.others !== "fixed" && (context.known.mayHaveSuccessor(installed) || constraints.mayGoBack(installed.name));
  const problem = makeProblem(request, context, constraints, {
    mayMove,
    mayFallBack: true,
    freed: request.others === "fixed" ? freed : undefined,
  });
  const verdict = solve(problem);
  if (!verdict.conflict) return verdict.solution;
  const lines = ["no set of packages can satisfy this:", ...explainConflict(verdict.conflict, problem)];
  throw new GharialError("no-solution", lines.join("\n"));
}

function makeProblem(
  request: MatchedRequest,
  context: PlanContext,
  constraints: Constraints,
  limits: AttemptLimits,
): Problem {
  const { image, reader } = context;
  const { named, removed, others } = request;
  const renamed = image.packages.filter(({ entry }) => stateOf(entry) === "renamed").map(({ name }) => name);
  const changing = [...named.keys(), ...removed.keys(), ...(limits.freed ?? []), ...renamed];
  const skipsMet = limits.freed !== undefined && !request.retags && changing.length <= MOST_CHANGING;
  const candidates = new Map<string, PackageCandidate[]>();
  const versions = (name: string): PackageCandidate[] =>
    ensure(candidates, name, () => considered(name).map(toCandidate));

  function considered(name: string): readonly CatalogPackage[] {
    const installed = image.state.packages.get(name);
    const wanted = named.get(name)?.versions;
    if (wanted) return unique([...wanted, ...eligibleVersions(name, context)]);
    if (!installed) return others === "fixed" ? [] : eligibleVersions(name, context);
    if (!limits.mayMove(installed)) return [installed];
    return unique([...(others === "stay" ? [installed] : []), ...eligibleVersions(name, context)]);
  }

  function toCandidate(id: CatalogPackage): PackageCandidate {
    const obsolete = stateOf(id.entry) === "obsolete";
    const isMostlyMet = skipsMet && id === image.state.packages.get(id.name);
    const dependencies = (): Dependency[] => (isMostlyMet ? reader.stillOpen(id, changing) : reader.of(id));
    return { id, obsolete, barred: constraints.whyBarred(id), dependencies };
  }

  const asked = [...named].map(([name, wanted]): Goal => {
    const choices = versions(name).slice(0, wanted.versions.length);
    const best = choices.filter(({ barred }) => barred === undefined).slice(0, 1);
    const reason = wanted.pattern.version === undefined ? "is asked for" : `is asked for at ${wanted.pattern.version}`;
    return { name, choices: limits.mayFallBack ? choices : best, reason };
  });
  // A renamed package is there only for the sake of those that need it. Incorporations lead, since all else follows them.
  const kept = (others === "dropped" ? [] : image.packages).filter(
    ({ name, entry }) => !named.has(name) && !removed.has(name) && stateOf(entry) !== "renamed",
  );
  const leading = others === "newest" ? kept.filter((id) => reader.ofType(id, "incorporate").length > 0) : [];
  const staying = unique([...leading, ...kept]).map(({ name }) => ({
    name,
    choices: versions(name),
    reason: "is installed",
  }));

  const avoided = new Set(others === "dropped" ? [] : image.config.avoided);
  const isAvoided = (name: string): boolean => others === "fixed" || removed.has(name) || avoided.has(name);
  return { goals: [...asked, ...staying], versions, isAvoided };
}

/** A renamed package brings in its successors, and is itself installed only if another needs the old name. */
function withoutIdleRenames(chosen: readonly PackageCandidate[]): PackageCandidate[] {
  const renamed = new Map(chosen.filter(({ id }) => stateOf(id.entry) === "renamed").map((one) => [one.id.name, one]));
  const kept = new Set(chosen.filter(({ id }) => !renamed.has(id.name)));
  for (const candidate of renamed.size > 0 ? kept : []) {
    const pulling = candidate.dependencies().filter(pullsIn);
    for (const { name } of pulling.flatMap(({ targets }) => targets)) {
      const needed = renamed.get(name);
      if (needed) kept.add(needed);
    }
  }
  return [...kept];
}
