// Which boot environment came from which. The children of a destroyed one move up to its parent.
import { describeError } from "../base/errors.js";
import { amend, type Environment, EnvironmentList } from "./list.js";
import type { System } from "./system.js";

/** The nearest ancestor that still exists, for each boot environment that has one. */
export function familyParents({ environments }: EnvironmentList): Map<Environment, Environment> {
  const byUuid = new Map(environments.map((environment) => [environment.facts.uuid, environment]));
  const parents = new Map<Environment, Environment>();
  for (const child of environments) {
    const parent = byUuid.get(child.facts.parent ?? "") ?? byUuid.get(child.facts.ancestor ?? "");
    if (parent) parents.set(child, parent);
  }
  return parents;
}

/** Runs before `doomed` is destroyed, since nothing remembers its parent afterwards. */
export async function handOverChildren(system: System, { facts }: Environment): Promise<void> {
  const list = await EnvironmentList.read(system);
  const parents = familyParents(list);
  const doomed = list.withUuid(facts.uuid);
  const grandparent = doomed && parents.get(doomed);
  if (!grandparent) return;
  for (const [child, parent] of parents) {
    if (parent !== doomed) continue;
    try {
      await amend(system, child, { ancestor: grandparent.facts.uuid });
    } catch (error) {
      // A full pool takes no new facts, and destroying is the way out of a full pool.
      system.log?.warning(`${child.name} loses its place under ${grandparent.name}: ${describeError(error)}`);
    }
  }
}
