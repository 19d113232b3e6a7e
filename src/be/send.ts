// A send can take hours. It holds only its snapshots, so that a trial boot can pass and an update can run meanwhile.
import { Scope } from "../base/scope.js";
import { splitSnapshotName } from "../storage/pool.js";
import { type ChangeOptions, exclusively } from "./change.js";
import { holdDataset } from "./holds.js";
import type { EnvironmentList } from "./list.js";
import type { System } from "./system.js";

export type Hold = (snapshot: string) => void;
export type Send<T> = () => Promise<T>;

/** `prepare` runs under the pool's lock: it takes and holds its snapshots, and returns what is to run without the lock. */
export async function sendHeld<T>(
  system: System,
  prepare: (list: EnvironmentList, hold: Hold) => Promise<Send<T>>,
  options?: ChangeOptions,
): Promise<T> {
  await using scope = new Scope();
  const hold: Hold = (snapshot) => {
    for (const name of [splitSnapshotName(snapshot)[0], snapshot]) scope.use(holdDataset(system.pool, name, snapshot));
  };
  const start = (list: EnvironmentList): Promise<Send<T>> => {
    // Each change begins by clearing away the snapshots that nobody holds.
    scope.defer(() => exclusively({ ...system, signal: undefined }, () => system.pool.commit(), { wait: true }));
    return prepare(list, hold);
  };
  const send = await exclusively(system, start, options);
  return await send();
}
