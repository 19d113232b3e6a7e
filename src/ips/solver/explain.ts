import { required } from "../../base/parse.js";
import { groupBy, unique } from "../collections.js";
import type { Dependency } from "../formats/dependency.js";
import { briefFmri, type Fmri } from "../formats/fmri.js";
import type { Candidate, Problem, Rule } from "./solve.js";

const MOST_CAUSES = 8;
/** A long chain of dependencies is shown by its two ends. */
const CHAIN_START = 4;
const CHAIN_END = 5;

/** Puts a conflict into words that fit a screen: first the root causes, then how the request leads to them. */
export function explainConflict(conflict: readonly Rule[], problem: Problem): string[] {
  const ordered = inOrderOfDiscovery(conflict);
  const isCause = (rule: Rule): boolean => rule.kind !== "goal" && (rule.kind !== "needs" || rule.others.length === 0);
  const causes = describeAll(ordered.filter(isCause), problem);
  const steps = ordered.filter((rule) => !isCause(rule));
  const chain = describeAll(steps, problem);
  const shownCauses = abridge(causes, MOST_CAUSES, 0);
  const shownChain = abridge(chain, CHAIN_START, CHAIN_END);
  if (causes.length === 0) return shownChain;
  return [...shownCauses, "This matters because:", ...shownChain.map((line) => `  ${line}`)];
}

/** The packages that a conflict is about. */
export function namesIn(conflict: readonly Rule[]): string[] {
  return unique(conflict.flatMap((rule) => [subjectOf(rule), ...objectsOf(rule)]));
}

/** From the goals outwards, so that each line is about a package that an earlier one named. */
function inOrderOfDiscovery(conflict: readonly Rule[]): Rule[] {
  const bySubject = groupBy(conflict, subjectOf);
  const reached = new Set<Rule>(conflict.filter((rule) => rule.kind === "goal"));
  for (const rule of reached) {
    for (const name of [subjectOf(rule), ...objectsOf(rule)]) {
      for (const next of bySubject.get(name) ?? []) reached.add(next);
      bySubject.delete(name);
    }
  }
  return unique([...reached, ...conflict]);
}

function subjectOf(rule: Rule): string {
  return rule.kind === "goal" ? rule.goal.name : rule.candidate.id.name;
}

function objectsOf(rule: Rule): string[] {
  if (!("dependency" in rule)) return [];
  const { targets, predicate } = rule.dependency;
  return [...targets, ...(predicate ? [predicate] : [])].map(({ name }) => name);
}

/** Versions of one package of which the same is true share a line. */
function describeAll(rules: readonly Rule[], problem: Problem): string[] {
  const groups = groupBy(rules, (rule) => `${subjectOf(rule)} ${statement(rule, problem)}`);
  return [...groups].map(([plain, group]) => {
    const candidates = group.flatMap((rule) => (rule.kind === "goal" ? [] : [rule.candidate]));
    return candidates.length === 0 ? plain : plain.replace(" ", `@${versionsOf(candidates)} `);
  });
}

function statement(rule: Rule, problem: Problem): string {
  if (rule.kind === "goal") return rule.goal.reason;
  if (rule.kind === "barred") return required(rule.candidate.barred, "the reason for a bar");
  const demand = describeDependency(rule.dependency);
  if (rule.kind === "forbids" || rule.others.length > 0) return demand;
  const offered = rule.dependency.targets.flatMap(({ name }) => problem.versions(name));
  const usable = offered.filter(({ obsolete }) => !obsolete);
  if (offered.length === 0) return `${demand}, which no publisher offers`;
  if (usable.length === 0) return `${demand}, which is obsolete`;
  return `${demand}, but there is only ${versionsOf(usable)}`;
}

function describeDependency({ type, targets, predicate }: Dependency): string {
  const orLater = (fmri: Fmri): string => (fmri.version ? `${briefFmri(fmri)} or later` : fmri.name);
  const [target] = targets;
  if (type === "exclude") return `excludes ${orLater(target)}`;
  if (type === "optional") return `tolerates only ${orLater(target)}`;
  if (type === "incorporate")
    return `incorporates ${target.name}, and allows only ${target.version?.display ?? "any version"}`;
  if (predicate) return `requires ${orLater(target)} when ${orLater(predicate)} is installed`;
  const verb = type.startsWith("group") ? "has in its group" : "requires";
  return `${verb} ${targets.length > 1 ? "one of " : ""}${abridge(targets.map(orLater), 4, 0).join(", ")}`;
}

function versionsOf(candidates: readonly Candidate[]): string {
  const sorted = candidates.map(({ id }) => id.version).sort((a, b) => a.compare(b));
  const versions = unique(sorted.map((version) => version.short));
  return versions.length > 3 ? [versions[0], versions.at(-1)].join(" to ") : versions.join(", ");
}

function abridge(lines: readonly string[], start: number, end: number): string[] {
  const omitted = lines.length - start - end;
  return omitted > 1 ? lines.toSpliced(start, omitted, `... ${omitted} more`) : [...lines];
}
