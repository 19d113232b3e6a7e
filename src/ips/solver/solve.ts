import { ensure } from "../collections.js";
import { type Dependency, isGroup } from "../formats/dependency.js";
import type { Fmri, PackageId } from "../formats/fmri.js";
import { type Literal, Sat, type Theory } from "./sat.js";

/** One of `choices` is needed, while `when` is true if there is one. */
interface Need {
  readonly choices: readonly number[];
  readonly when?: number;
}

/** What follows from choosing a version. */
interface Consequences {
  readonly exclusions: { readonly others: readonly number[]; readonly rule: Rule }[];
  /** Needs of one package come before those with alternatives, which they may well satisfy. */
  readonly needs: [plain: Need[], withAlternatives: Need[]];
}

/** A version that the solver may choose. */
export interface Candidate {
  readonly id: PackageId;
  /** Choosing it means that the package is not installed. */
  readonly obsolete: boolean;
  /** Why it cannot be chosen, whatever else is: completes "NAME@VERSION ...". */
  readonly barred?: string | undefined;
  /** Asked only of versions that the search tries. */
  dependencies(): readonly Dependency[];
}

/** One of these versions must be in the solution, and an earlier one is better. */
export interface Goal {
  readonly name: string;
  readonly choices: readonly Candidate[];
  /** Why: completes "NAME ...". */
  readonly reason: string;
}

export interface Problem {
  /** The most important first. */
  readonly goals: readonly Goal[];
  /** Every version of a package, the preferred first. It must return the same objects each time. */
  versions(name: string): readonly Candidate[];
  /** Whether group dependencies on this package are waived. */
  isAvoided(name: string): boolean;
}

/** Where a constraint came from, so that a failure can be put into words. */
export type Rule =
  | { readonly kind: "goal"; readonly goal: Goal }
  | { readonly kind: "barred"; readonly candidate: Candidate }
  | {
      readonly kind: "needs" | "forbids";
      readonly candidate: Candidate;
      readonly dependency: Dependency;
      /** The versions that would satisfy it, or that it forbids. */
      readonly others: readonly Candidate[];
    };

export type Verdict =
  { readonly solution: readonly Candidate[]; readonly conflict?: never } | { readonly conflict: readonly Rule[] };

/**
 * Finds the best versions that satisfy the goals and all dependencies, if any do. "Best" goes goal by goal, then by the
 * preferred version of each dependency. A package is looked at only once the search reaches it.
 */
export function solve(problem: Problem): Verdict {
  const search = new Search(problem);
  const conflict = search.sat.solve(search);
  return conflict ? { conflict } : { solution: search.chosen() };
}

class Search implements Theory {
  readonly sat = new Sat<Rule>();
  readonly #variables = new Map<Candidate, number>();
  readonly #candidates = new Map<number, Candidate>();
  readonly #consequences = new Map<number, Consequences>();
  readonly #goals: number[][];
  /** How far the goals, and the trail for each kind of need, are known to be satisfied. */
  #goalsMet = 0;
  #needsMet: [number, number] = [0, 0];
  /** Conditional needs whose predicate did not hold when they were passed. */
  #dormant: Need[] = [];

  constructor(private readonly problem: Problem) {
    this.#goals = problem.goals.map((goal) => {
      const choices = this.#variablesOf(goal.choices);
      this.sat.addClause(choices, { kind: "goal", goal });
      return choices;
    });
  }

  chosen(): Candidate[] {
    return this.sat.trail.flatMap((literal) => this.#candidates.get(literal) ?? []);
  }

  onTrue(variable: number): void {
    const candidate = this.#candidates.get(variable);
    if (!candidate) return;
    for (const sibling of this.#variablesOf(this.problem.versions(candidate.id.name))) {
      if (sibling !== variable) this.sat.exclude(variable, sibling);
    }
    const { exclusions } = ensure(this.#consequences, variable, () => this.#expand(candidate, variable));
    for (const { others, rule } of exclusions) for (const other of others) this.sat.exclude(variable, other, rule);
  }

  decide(): Literal | undefined {
    for (; this.#goalsMet < this.#goals.length; this.#goalsMet++) {
      const choice = this.#choose(this.#goals[this.#goalsMet] ?? []);
      if (choice !== undefined) return choice;
    }
    return this.#nextNeed(0) ?? this.#nextAwakened() ?? this.#nextNeed(1);
  }

  onBacktrack(): void {
    this.#goalsMet = 0;
    this.#needsMet = [0, 0];
    this.#dormant = [];
  }

  #nextNeed(kind: 0 | 1): Literal | undefined {
    const { trail } = this.sat;
    for (; this.#needsMet[kind] < trail.length; this.#needsMet[kind]++) {
      const needs = this.#consequences.get(trail[this.#needsMet[kind]] ?? 0)?.needs[kind] ?? [];
      for (const { choices, when } of needs) {
        const choice = when === undefined ? this.#choose(choices) : undefined;
        if (choice !== undefined) return choice;
      }
      for (const need of needs) if (need.when !== undefined) this.#dormant.push(need);
    }
    return undefined;
  }

  #nextAwakened(): Literal | undefined {
    for (const { choices, when = 0 } of this.#dormant) {
      const choice = this.sat.valueOf(when) ? this.#choose(choices) : undefined;
      if (choice !== undefined) return choice;
    }
    return undefined;
  }

  /** The best choice that is still open, unless one has been made. */
  #choose(choices: readonly number[]): Literal | undefined {
    if (choices.some((choice) => this.sat.valueOf(choice))) return undefined;
    return choices.find((choice) => this.sat.valueOf(choice) === undefined);
  }

  #expand(candidate: Candidate, variable: number): Consequences {
    const consequences: Consequences = { exclusions: [], needs: [[], []] };
    for (const dependency of candidate.dependencies()) {
      const forbidden = this.#forbiddenBy(dependency);
      if (forbidden.length > 0) {
        const rule = { kind: "forbids", candidate, dependency, others: forbidden } as const;
        consequences.exclusions.push({ others: this.#variablesOf(forbidden), rule });
      }
      const others = this.#satisfying(dependency);
      if (!others) continue;
      const choices = this.#variablesOf(others);
      const { predicate, targets } = dependency;
      for (const when of predicate ? this.#variablesOf(this.#atLeast(predicate)) : [undefined]) {
        const conditions = when === undefined ? [-variable] : [-variable, -when];
        this.sat.addClause([...conditions, ...choices], { kind: "needs", candidate, dependency, others });
        consequences.needs[targets.length > 1 ? 1 : 0].push({ choices, when });
      }
    }
    return consequences;
  }

  /** Nothing, if the dependency asks for no package. */
  #satisfying(dependency: Dependency): Candidate[] | undefined {
    const { type, targets } = dependency;
    if (type === "require" || type === "require-any" || type === "conditional") {
      return targets.flatMap((target) => this.#atLeast(target));
    }
    if (!isGroup(dependency)) return undefined;
    // A group ignores versions and members that nobody offers. It takes an obsolete member only for want of another.
    const members = targets
      .map(({ name }) => (this.problem.isAvoided(name) ? [] : this.problem.versions(name)))
      .filter((versions) => versions.length > 0);
    const alive = members.filter(([preferred]) => !preferred?.obsolete);
    return members.length > 0 ? (alive.length > 0 ? alive : members).flat() : undefined;
  }

  #forbiddenBy({ type, targets: [target] }: Dependency): Candidate[] {
    const { name, version: bound } = target;
    if (type === "exclude") return this.#atLeast(target);
    if (!bound) return [];
    if (type === "optional") return this.problem.versions(name).filter(({ id }) => !id.version.isAtLeast(bound));
    return type === "incorporate" ? this.problem.versions(name).filter(({ id }) => !id.version.isWithin(bound)) : [];
  }

  /** The versions that count as `target` being installed. */
  #atLeast({ name, version: bound }: Fmri): Candidate[] {
    return this.problem
      .versions(name)
      .filter(({ id, obsolete }) => !obsolete && (!bound || id.version.isAtLeast(bound)));
  }

  #variablesOf(candidates: readonly Candidate[]): number[] {
    return candidates.map((candidate) =>
      ensure(this.#variables, candidate, () => {
        const variable = this.sat.newVariable(candidate.barred ? { kind: "barred", candidate } : undefined);
        this.#candidates.set(variable, candidate);
        return variable;
      }),
    );
  }
}
