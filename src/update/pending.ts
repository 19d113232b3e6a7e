import { diffPackages } from "../be/diff.js";
import type { Environment, Survey } from "../be/survey.js";
import type { System } from "../be/system.js";

const MOST_NAMED = 20;

/** The update of the current boot environment that boots next, if there is one. */
export function pendingOf(survey: Survey): Environment | undefined {
  const { next } = survey;
  return next?.facts.carryOver?.from === survey.current.facts.uuid ? next : undefined;
}

/** Tells of the packages that were changed in place since the update was made. No carry-over can bring those. */
export async function lostPackageWarnings(
  { pool }: System,
  survey: Survey,
  { name, facts: { carryOver } }: Environment,
): Promise<string[]> {
  const [base, from] = [survey.snapshotWithUuid(carryOver?.base), survey.withUuid(carryOver?.from)];
  if (!base || !from) return [];
  await using before = await pool.open(base.snapshot.name);
  await using after = await pool.open(from.dataset);
  const names = diffPackages(before.root, after.root).map((change) => change.name);
  if (names.length === 0) return [];
  const listed = names.slice(0, MOST_NAMED).join(", ") + (names.length > MOST_NAMED ? " and more" : "");
  return [`${name} lacks the changes that were made in ${from.name}, after the update, to these packages: ${listed}`];
}
