import type { Dependency } from "../formats/dependency.js";
import type { PackageId } from "../formats/fmri.js";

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
