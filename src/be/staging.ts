// Gives a boot environment another dataset. The new one is built out of sight, and two renames put it in place.
// Whatever a power cut leaves of that, `sweepStaging` finishes it or takes it back.
import { describeError } from "../base/errors.js";
import type { Dataset } from "../storage/pool.js";
import { decodeEnvironmentFacts, encodeFacts, type EnvironmentFacts } from "./facts.js";
import type { Environment, EnvironmentList } from "./list.js";
import { publish } from "./menu.js";
import { datasetOf, nextName } from "./names.js";
import type { System } from "./system.js";

const STAGING = "staging/";
const SUCCESSOR = `${STAGING}new-`;
const DISPLACED = `${STAGING}old-`;

/** Where the dataset that is to take a boot environment's place is built. */
export function successorOf({ facts }: Environment): string {
  return SUCCESSOR + facts.uuid;
}

/** The dataset that gives way is left for `sweepStaging`. */
export async function replaceBySuccessor({ pool }: System, environment: Environment): Promise<void> {
  await pool.commit({ files: true });
  await pool.rename(environment.dataset, DISPLACED + environment.name);
  await pool.rename(successorOf(environment), environment.dataset);
  await pool.commit();
}

/** Returns whether it changed anything. */
export async function sweepStaging(system: System, list: EnvironmentList): Promise<boolean> {
  const staged = list.inventory.datasets.filter(({ name }) => name.startsWith(STAGING));
  if (staged.length === 0) return false;
  // The displaced ones come first, since a successor's presence tells how far their replacement got.
  for (const dataset of staged.toSorted((a, b) => (a.name < b.name ? 1 : -1))) {
    try {
      if (await clearAway(system, list, dataset)) return true;
    } catch (error) {
      system.log?.warning(`cannot clear away ${dataset.name} yet: ${describeError(error)}`);
      return false;
    }
  }
  return false;
}

async function clearAway(system: System, list: EnvironmentList, { name, facts: stored }: Dataset): Promise<boolean> {
  const { pool } = system;
  const formerName = name.startsWith(DISPLACED) ? name.slice(DISPLACED.length) : undefined;
  const facts = decodeEnvironmentFacts(stored);
  const names = list.all.map((environment) => environment.name);
  const hasSuccessor = facts && list.inventory.datasets.some((other) => other.name === SUCCESSOR + facts.uuid);

  if (formerName !== undefined && facts && hasSuccessor && !list.withUuid(facts.uuid)) {
    await pool.rename(name, datasetOf(names.includes(formerName) ? nextName(formerName, names) : formerName));
  } else if (formerName !== undefined && facts && isWorthKeeping(list, name, facts)) {
    if (!facts.keptFrom) await pool.setFacts(name, encodeFacts(keptFacts(facts)));
    await pool.rename(name, datasetOf(nextName(`${formerName.slice(0, 45)}-kept`, names)));
  } else {
    // A first boot still runs from the dataset that it has displaced.
    if ((await pool.mounts()).some(({ dataset }) => dataset === name)) return false;
    await pool.destroy(name);
    return true;
  }
  await publish(system);
  return true;
}

/** Services have run in it, or the user has taken snapshots of it. */
function isWorthKeeping(
  { inventory }: EnvironmentList,
  name: string,
  { carryOver, keptFrom }: EnvironmentFacts,
): boolean {
  const snapshots = inventory.snapshots.filter(({ dataset }) => dataset === name);
  return (carryOver?.tried ?? keptFrom) !== undefined || snapshots.some(({ facts }) => !("automatic" in facts));
}

/** It becomes an ordinary boot environment that is never pruned: it may have the only copy of a service's last writes. */
function keptFacts(facts: EnvironmentFacts): EnvironmentFacts {
  return {
    ...facts,
    uuid: keptUuid(facts),
    keptFrom: facts.uuid,
    policies: ["static"],
    description: undefined,
    carryOver: undefined,
    update: undefined,
  };
}

/** The uuid that a displaced dataset goes by if it is kept. Its zones must know it before that. */
export function keptUuid({ uuid, carryOver }: EnvironmentFacts): string {
  const half = uuid.length / 2;
  return uuid.slice(0, half) + (carryOver?.tried ?? carryOver?.base ?? uuid).slice(half);
}
