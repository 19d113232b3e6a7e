// A person decides on what a list showed some time ago. The change must not hit something else that has the name by now.
import { GharialError } from "../base/errors.js";
import { splitSnapshotName } from "../storage/pool.js";
import { waitingUpdateOf } from "./activate.js";
import type { EnvironmentList } from "./list.js";

/** What the caller has seen of a boot environment. A member that is left out is not checked. */
export interface Expected {
  readonly uuid: string;
  readonly default?: boolean;
  readonly once?: boolean;
  /** The uuid of the update that waits for its trial boot, or `null` if none does. */
  readonly waitingUpdate?: string | null;
}

export interface Precondition {
  /** It is checked under the pool's lock. If it no longer holds, the change fails with the code `changed`. */
  readonly expected?: Expected;
}

/** For a snapshot, `expected` describes its boot environment. */
export function refuseChanged(list: EnvironmentList, text: string, expected: Expected | undefined): void {
  if (!expected) return;
  const [name] = splitSnapshotName(list.localName(text));
  const change = findChange(list, name, expected);
  if (change === undefined) return;
  throw new GharialError("changed", `${change}, so nothing was done`, {
    hint: "Look at the boot environments again, and repeat this if you still want it.",
  });
}

function findChange(list: EnvironmentList, name: string, expected: Expected): string | undefined {
  const environment = list.environments.find(({ facts }) => facts.uuid === expected.uuid);
  if (!environment) return `${name} has been destroyed meanwhile`;
  if (environment.name !== name) return `${name} has been renamed to ${environment.name} meanwhile`;
  const differs = (seen: boolean | undefined, actual: boolean): boolean => seen !== undefined && seen !== actual;
  if (differs(expected.default, environment === list.default)) return "the default has changed meanwhile";
  if (differs(expected.once, environment === list.once)) return "the next boot has changed meanwhile";
  const waiting = waitingUpdateOf(list);
  if (expected.waitingUpdate === undefined || expected.waitingUpdate === (waiting?.facts.uuid ?? null))
    return undefined;
  return waiting ? `the update ${waiting.name} has been set to boot meanwhile` : "no update waits any more";
}
