import fc from "fast-check";
import Logic from "logic-solver";
import { expect, test } from "vitest";
import { parseDependency } from "../../src/ips/formats/dependency.js";
import { parseAction, parsePackageId } from "../../src/library/ips.js";
import { explainConflict } from "../../src/ips/solver/explain.js";
import { solve } from "../../src/ips/solver/solve.js";

const NAMES = 7;
const VERSIONS = [3, 2, 1];
const TYPES = ["require", "require-any", "optional", "exclude", "incorporate", "conditional", "group", "group-any"];
/** The newest version of the first is obsolete, and the second is avoided. */
const [OBSOLETE, AVOIDED] = [0, 1];

const target = fc.record({ name: fc.nat(NAMES - 1), version: fc.constantFrom(...VERSIONS) });
const dependency = fc.record({ type: fc.constantFrom(...TYPES), first: target, second: target });
const exactly = (item, length) => fc.array(item, { minLength: length, maxLength: length });
const universe = exactly(exactly(fc.array(dependency, { minLength: 1, maxLength: 5 }), VERSIONS.length), NAMES);

function candidate(fmri: string, lines: string[]) {
  const dependencies = lines.map((line) => parseDependency(parseAction(line)));
  return { id: parsePackageId(fmri, "site"), obsolete: fmri === `p${OBSOLETE}@3`, dependencies: () => dependencies };
}

function problemOf(versions: Map<string, ReturnType<typeof candidate>[]>, wanted: string[]) {
  const goals = wanted.map((name) => ({ name, choices: versions.get(name), reason: "is asked for" }));
  return { goals, versions: (name) => versions.get(name) ?? [], isAvoided: (name) => name === `p${AVOIDED}` };
}

const spell = ({ name, version }) => `p${name}@${version}`;

function toLine({ type, first, second }) {
  const more = type.endsWith("-any")
    ? `fmri=${spell(second)}`
    : type === "conditional"
      ? `predicate=${spell(second)}`
      : "";
  return `depend type=${type} fmri=${spell(first)} ${more}`;
}

/** The same rules, written independently for MiniSat. */
function oracleFor(packages, wanted: number[]) {
  const solver = new Logic.Solver();
  const anyOf = (name, fits) => Logic.or(VERSIONS.filter(fits).map((version) => spell({ name, version })));
  const atLeast = ({ name, version }) => anyOf(name, (other) => other >= version && (name !== OBSOLETE || other < 3));
  const member = (...targets) => {
    const names = targets.map(({ name }) => name).filter((name) => name !== AVOIDED);
    const best = names.every((name) => name === OBSOLETE) ? names : names.filter((name) => name !== OBSOLETE);
    return names.length === 0 ? Logic.TRUE : Logic.or(best.map((name) => anyOf(name, () => true)));
  };
  for (const [name, versions] of packages.entries()) {
    solver.require(Logic.atMostOne(VERSIONS.map((version) => spell({ name, version }))));
    for (const [index, dependencies] of versions.entries()) {
      for (const { type, first, second } of dependencies) {
        const meaning = {
          require: atLeast(first),
          "require-any": Logic.or(atLeast(first), atLeast(second)),
          optional: Logic.not(anyOf(first.name, (other) => other < first.version)),
          exclude: Logic.not(atLeast(first)),
          incorporate: Logic.not(anyOf(first.name, (other) => other !== first.version)),
          conditional: Logic.implies(atLeast(second), atLeast(first)),
          group: member(first),
          "group-any": member(first, second),
        }[type];
        solver.require(Logic.implies(spell({ name, version: VERSIONS[index] }), meaning));
      }
    }
  }
  for (const name of wanted) solver.require(anyOf(name, () => true));
  return solver;
}

test("on random problems it agrees with MiniSat, and gives each goal in turn its newest possible version", () => {
  const verdicts = { solved: 0, refused: 0 };
  const wishes = fc.uniqueArray(fc.nat(NAMES - 1), { minLength: 3, maxLength: 7 });
  const agrees = fc.property(universe, wishes, (packages, wanted) => {
    const toCandidates = (all, name) =>
      all.map((one, index) => candidate(spell({ name, version: VERSIONS[index] }), one.map(toLine)));
    const problem = problemOf(
      new Map(packages.map((all, name) => [`p${name}`, toCandidates(all, name)])),
      wanted.map((name) => `p${name}`),
    );
    const verdict = solve(problem);
    const oracle = oracleFor(packages, wanted);
    expect(verdict.conflict === undefined).toBe(oracle.solve() !== null);
    verdicts[verdict.conflict ? "refused" : "solved"]++;
    if (verdict.conflict) return void expect(explainConflict(verdict.conflict, problem).length).toBeLessThan(22);

    const chosen = verdict.solution.map(({ id }) => `${id.name}@${id.version.short}`);
    for (const name of wanted) {
      const best = VERSIONS.map((version) => spell({ name, version })).find((one) => oracle.solveAssuming(one));
      expect(chosen).toContain(best);
      oracle.require(best);
    }
    const all = packages.flatMap((_, name) => VERSIONS.map((version) => spell({ name, version })));
    expect(oracle.solveAssuming(Logic.and(all.map((one) => (chosen.includes(one) ? one : `-${one}`))))).not.toBeNull();
  });
  fc.assert(agrees, { seed: 7, numRuns: 150 });
  expect(Math.min(verdicts.solved, verdicts.refused)).toBeGreaterThan(15);
});

test("a leaf that is missing under 300 packages is named first, within one screen", () => {
  const next = (index: number) => (index === 299 ? "leaf" : `p${index + 1}`);
  const chain = Array.from({ length: 300 }, (_, index) => {
    const versions = VERSIONS.map((version) =>
      candidate(`p${index}@${version}`, [`depend type=require fmri=${next(index)}`]),
    );
    return [`p${index}`, versions] as const;
  });
  const problem = problemOf(new Map(chain), ["p0"]);
  const lines = explainConflict(solve(problem).conflict, problem);
  expect(lines[0]).toBe("p299@1, 2, 3 requires leaf, which no publisher offers");
  expect(lines.length).toBeLessThan(20);
});
