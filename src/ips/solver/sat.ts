/** A variable counts from 1; its negative means "not". */
export type Literal = number;

/** At least one literal holds. An original clause has the `rule` that it came from; a learnt one, its `origins`. */
interface Clause<Rule> {
  readonly literals: Literal[];
  readonly rule?: Rule | undefined;
  readonly origins?: readonly Clause<Rule>[];
}

/** The problem, which is told to the solver bit by bit, as the search reaches its parts. */
export interface Theory {
  /** Is called each time that a variable becomes true. It may add variables and clauses, and call `exclude`. */
  onTrue(variable: number): void;
  /** The literal to try next. Nothing means that all is satisfied if every open variable is false. */
  decide(): Literal | undefined;
  /** Decisions were taken back, so `decide` must look at everything again. */
  onBacktrack(): void;
}

/**
 * A conflict-driven, clause-learning SAT solver. It never restarts and has no heuristic of its own, so it finds the
 * first solution in the order that the theory decides in: the most preferred one.
 */
export class Sat<Rule> {
  /** The literals that hold, in the order in which they came to. */
  readonly trail: Literal[] = [];
  readonly #values: (boolean | undefined)[] = [undefined];
  readonly #levels: number[] = [0];
  readonly #reasons: (Clause<Rule> | undefined)[] = [undefined];
  /** The clauses to look at when a literal becomes false. */
  readonly #watchers = new Map<Literal, Clause<Rule>[]>();
  /** Where on the trail each decision stands. */
  readonly #decisions: number[] = [];
  #propagated = 0;
  #conflict: Clause<Rule> | undefined;

  /** With `ruledOutBy`, the variable is false for good. */
  newVariable(ruledOutBy?: Rule): number {
    const variable = this.#values.length;
    this.#values.push(ruledOutBy === undefined ? undefined : false);
    this.#levels.push(0);
    this.#reasons.push(ruledOutBy === undefined ? undefined : { literals: [-variable], rule: ruledOutBy });
    return variable;
  }

  valueOf(literal: Literal): boolean | undefined {
    const value = this.#values[Math.abs(literal)];
    return value === undefined ? undefined : value === literal > 0;
  }

  /** During the search, a clause must hold the negative of the variable that `onTrue` was called for. */
  addClause(given: readonly Literal[], rule: Rule): void {
    const literals = [...new Set(given)];
    const lateness = (literal: Literal): number => (this.valueOf(literal) === false ? this.#levelOf(literal) : 2 ** 30);
    const clause = { literals: literals.sort((a, b) => lateness(b) - lateness(a)), rule };
    const [first, second] = literals;
    this.#watch(clause);
    if (first === undefined) this.#conflict ??= clause;
    else if (second === undefined || this.valueOf(second) === false) this.#imply(first, clause);
  }

  /** Says that `other` cannot hold, since `variable` does. It lasts as long as that, so `onTrue` says it each time. */
  exclude(variable: number, other: number, rule?: Rule): void {
    if (this.valueOf(other) !== false) this.#imply(-other, { literals: [-other, -variable], rule });
  }

  /** Returns nothing if there is a solution, which `valueOf` then tells. Otherwise, rules that cannot all hold. */
  solve(theory: Theory): Rule[] | undefined {
    for (;;) {
      const conflict = this.#propagate(theory);
      if (conflict && this.#decisions.length === 0) return this.#rulesBehind(conflict);
      if (conflict) {
        this.#learn(conflict);
        theory.onBacktrack();
        continue;
      }
      const decision = theory.decide();
      if (decision === undefined) return undefined;
      this.#decisions.push(this.trail.length);
      this.#imply(decision, undefined);
    }
  }

  #imply(literal: Literal, reason: Clause<Rule> | undefined): void {
    const value = this.valueOf(literal);
    if (value === false) this.#conflict ??= reason;
    if (value !== undefined) return;
    const variable = Math.abs(literal);
    this.#values[variable] = literal > 0;
    this.#levels[variable] = this.#decisions.length;
    this.#reasons[variable] = reason;
    this.trail.push(literal);
  }

  #propagate(theory: Theory): Clause<Rule> | undefined {
    while (!this.#conflict && this.#propagated < this.trail.length) {
      const literal = this.trail[this.#propagated++] ?? 0;
      const staying = this.#watchers.get(-literal)?.filter((clause) => this.#keepsWatching(clause, -literal));
      if (staying) this.#watchers.set(-literal, staying);
      if (literal > 0) theory.onTrue(literal);
    }
    return this.#conflict;
  }

  /** A clause watches its first two literals. One of them just became false: look for another, or imply the last. */
  #keepsWatching(clause: Clause<Rule>, falsified: Literal): boolean {
    const { literals } = clause;
    const other = (literals[0] === falsified ? literals[1] : literals[0]) ?? falsified;
    if (this.#conflict || this.valueOf(other) === true) return true;
    for (let index = 2; index < literals.length; index++) {
      const literal = literals[index] ?? 0;
      if (this.valueOf(literal) === false) continue;
      [literals[0], literals[1], literals[index]] = [other, literal, falsified];
      this.#addWatcher(literal, clause);
      return false;
    }
    this.#imply(other, clause);
    return true;
  }

  /** Resolves the conflict back to one literal of the current level, and jumps to where its negation is implied. */
  #learn(conflict: Clause<Rule>): void {
    const level = this.#decisions.length;
    const seen = new Set<number>();
    const earlier: Literal[] = [];
    const origins: Clause<Rule>[] = [];
    let open = 0;
    let at = this.trail.length;
    let pivot = 0;
    for (let clause: Clause<Rule> | undefined = conflict; clause; ) {
      origins.push(clause);
      for (const literal of clause.literals) {
        if (seen.has(Math.abs(literal))) continue;
        seen.add(Math.abs(literal));
        if (this.#levelOf(literal) === level) open++;
        else earlier.push(literal);
      }
      do pivot = this.trail[--at] ?? 0;
      while (!seen.has(Math.abs(pivot)));
      clause = --open > 0 ? this.#reasons[Math.abs(pivot)] : undefined;
    }
    // Literals that are false for good stay in the clause: that is how their reasons get into an explanation.
    const literals = [-pivot, ...earlier.sort((a, b) => this.#levelOf(b) - this.#levelOf(a))];
    const learnt = { literals, origins };
    this.#backtrack(this.#levelOf(literals[1] ?? 0));
    this.#watch(learnt);
    this.#imply(-pivot, learnt);
  }

  #backtrack(level: number): void {
    const [start = this.trail.length] = this.#decisions.splice(level);
    for (const literal of this.trail.splice(start)) this.#values[Math.abs(literal)] = undefined;
    this.#propagated = start;
    this.#conflict = undefined;
  }

  #rulesBehind(conflict: Clause<Rule>): Rule[] {
    // A set goes on to visit what is added to it meanwhile.
    const needed = new Set([conflict]);
    for (const { literals } of needed) {
      for (const reason of literals.map((literal) => this.#reasons[Math.abs(literal)])) if (reason) needed.add(reason);
    }
    for (const { origins = [] } of needed) for (const origin of origins) needed.add(origin);
    return [...new Set([...needed].flatMap(({ rule }) => (rule === undefined ? [] : [rule])))];
  }

  #watch(clause: Clause<Rule>): void {
    for (const literal of clause.literals.slice(0, 2)) this.#addWatcher(literal, clause);
  }

  #addWatcher(literal: Literal, clause: Clause<Rule>): void {
    const watchers = this.#watchers.get(literal);
    if (watchers) watchers.push(clause);
    else this.#watchers.set(literal, [clause]);
  }

  #levelOf(literal: Literal): number {
    return this.#levels[Math.abs(literal)] ?? 0;
  }
}
