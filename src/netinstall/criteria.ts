import { InputError } from "../base/errors.js";
import { splitOnce } from "../base/parse.js";
import { didYouMean } from "../base/suggest.js";
import {
  FACT_NAMES,
  type FactName,
  type Facts,
  isFactName,
  readFact,
  SERVICE_ARCHITECTURE,
  toNumber,
} from "./facts.js";

/** For a ranged kind, the lowest and the highest value. For the others, the values of which one must hold. */
export type Criteria = Partial<Readonly<Record<FactName, readonly string[]>>>;

/** Among manifests that match, the first kind that one has and another lacks decides. */
export const PRECEDENCE: readonly FactName[] = [
  "zonename",
  "mac",
  "ipv4",
  "hostname",
  "platform",
  "arch",
  "cpu",
  "network",
  "mem",
];

export const RANGED: readonly FactName[] = ["mac", "ipv4", "network", "mem"];
const UNBOUNDED = "unbounded";
/** What every PC is to Solaris, beside its maker's name for it. */
const ANY_PLATFORM = SERVICE_ARCHITECTURE.solaris.kernel;

/** Reads `mac=LOW-HIGH`, `ipv4=ADDRESS` or `arch="A B"`. */
export function parseCriteria(assignments: readonly string[]): Criteria {
  return assignments.reduce<Criteria>((criteria, assignment) => {
    const [key, text = ""] = splitOnce(assignment, "=");
    const name = criterionName(key);
    const isOneMac = name === "mac" && /^\w+(-\w+){5}$/.test(text.trim());
    const words = RANGED.includes(name) ? (isOneMac ? [text] : text.split("-")) : text.trim().split(/\s+/);
    return withCriterion(criteria, name, words);
  }, {});
}

export function criterionName(text: string): FactName {
  const name = text.trim().toLowerCase();
  if (isFactName(name)) return name;
  const hint = didYouMean(name, FACT_NAMES) ?? `Choose from: ${FACT_NAMES.join(", ")}.`;
  throw new InputError("bad-criterion", `there is no criterion "${text.slice(0, 80)}"`, { hint });
}

export function withCriterion(criteria: Criteria, name: FactName, words: readonly string[]): Criteria {
  const refuse = (message: string): InputError => new InputError("bad-criterion", message);
  if (criteria[name]) throw refuse(`the criterion ${name} is given twice`);
  if (!RANGED.includes(name)) return { ...criteria, [name]: [...new Set(words.map((word) => readFact(name, word)))] };
  const [low, second, ...more] = words.map((word) =>
    word.trim().toLowerCase() === UNBOUNDED ? UNBOUNDED : readFact(name, word),
  );
  if (more.length > 0 || low === undefined) throw refuse(`${name} takes one value, or a range of two`);
  const high = second ?? low;
  if (low === UNBOUNDED && high === UNBOUNDED) throw refuse(`the range of ${name} needs at least one end`);
  const [from, to] = boundsOf([low, high]);
  if (from > to) throw refuse(`the range of ${name} ends before it begins: ${low}-${high}`);
  return { ...criteria, [name]: [low, high] };
}

export function formatCriteria(criteria: Criteria): string[] {
  return kindsOf(criteria).map((name) => formatCriterion(name, criteria[name] ?? []));
}

function formatCriterion(name: FactName, values: readonly string[]): string {
  return `${name}=${RANGED.includes(name) ? [...new Set(values)].join("-") : values.join(" ")}`;
}

export function kindsOf(criteria: Criteria): FactName[] {
  return PRECEDENCE.filter((name) => criteria[name]);
}

/** The higher one wins. */
export function rankOf(criteria: Criteria): number {
  return PRECEDENCE.reduce((rank, name) => rank * 2 + (criteria[name] ? 1 : 0), 0);
}

/** Whether some client could match both, with nothing to decide between them. */
export function couldTie(a: Criteria, b: Criteria): boolean {
  const overlaps = (name: FactName): boolean => {
    const ours = a[name] ?? [];
    const theirs = b[name] ?? [];
    if (!RANGED.includes(name))
      return ours.some((one) => theirs.some((other) => covers(name, one, other) || covers(name, other, one)));
    const [low, high] = boundsOf(ours);
    const [otherLow, otherHigh] = boundsOf(theirs);
    return low <= otherHigh && otherLow <= high;
  };
  return rankOf(a) > 0 && rankOf(a) === rankOf(b) && kindsOf(a).every(overlaps);
}

/** A client's facts, with those that are ordered worked out once. */
export class Applicant {
  readonly numbers: Partial<Record<FactName, number>> = {};

  constructor(readonly facts: Facts) {
    for (const name of RANGED) if (facts[name] !== undefined) this.numbers[name] = toNumber(facts[name]);
  }
}

/** Returns a test that gives the first kind of criterion that a client fails, if it fails any. */
export function compile(criteria: Criteria): (client: Applicant) => FactName | undefined {
  const tests = kindsOf(criteria).map((name) => {
    const values = criteria[name] ?? [];
    const [low, high] = RANGED.includes(name) ? boundsOf(values) : [];
    const holds =
      low === undefined || high === undefined
        ? ({ facts: { [name]: fact } }: Applicant): boolean =>
            fact !== undefined && values.some((value) => covers(name, value, fact))
        : ({ numbers: { [name]: number = Number.NaN } }: Applicant): boolean => number >= low && number <= high;
    return { name, holds };
  });
  // What is meant for machines is never given to a zone.
  return (client) =>
    client.facts.zonename !== undefined && !criteria.zonename
      ? "zonename"
      : tests.find(({ holds }) => !holds(client))?.name;
}

export function explainFailure(criteria: Criteria, name: FactName, facts: Facts): string {
  if (!criteria[name]) return "it is not for zones";
  return `it needs ${formatCriterion(name, criteria[name])}, and the client has ${facts[name] ?? "none"}`;
}

function covers(name: FactName, value: string, fact: string): boolean {
  return (
    value === fact ||
    (name === "hostname" && fact.startsWith(`${value}.`)) ||
    (name === "platform" && value === ANY_PLATFORM)
  );
}

function boundsOf([low = UNBOUNDED, high = UNBOUNDED]: readonly string[]): [number, number] {
  return [low === UNBOUNDED ? -Infinity : toNumber(low), high === UNBOUNDED ? Infinity : toNumber(high)];
}
