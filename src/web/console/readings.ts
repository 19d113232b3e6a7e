// What the console shows, read afresh each time.
import type { Operation } from "../../base/log.js";
import { type BootEnvironment, describe } from "../../be/describe.js";
import { Survey } from "../../be/survey.js";
import { openSystem } from "../../be/system.js";
import { readStatus, type Status } from "../../update/status.js";
import { type Zone, Zones } from "../../zone/zones.js";

export interface SystemReading {
  readonly environments: readonly BootEnvironment[];
  readonly status: Status;
}

export async function readSystem(pool: string | undefined, operation: Operation): Promise<SystemReading> {
  await using system = await openSystem(pool, operation);
  const survey = await Survey.take(system);
  return { environments: await describe(system, survey, survey.environments), status: await readStatus(system) };
}

export async function readZones(pool: string | undefined, operation: Operation): Promise<Zone[]> {
  await using zones = await Zones.open({ pool, ...operation });
  return zones.list();
}

/** Each comes straight after its parent, or after an elder sibling's descendants. */
export function familyTree<T extends Pick<BootEnvironment, "name" | "parent">>(
  all: readonly T[],
): (T & { depth: number })[] {
  const below = (parent: string | null, depth: number): (T & { depth: number })[] =>
    all.filter((one) => one.parent === parent).flatMap((one) => [{ ...one, depth }, ...below(one.name, depth + 1)]);
  return below(null, 0);
}
