import { GharialError } from "../base/errors.js";
import { type ChangeOptions, exclusively } from "../be/change.js";
import { hostOwner } from "../be/host.js";
import { type Environment, EnvironmentList } from "../be/list.js";
import { nextName } from "../be/names.js";
import { create, destroy } from "../be/operations.js";
import type { System } from "../be/system.js";

export interface BackupOptions extends ChangeOptions {
  /** By default, the current one's with `-backup-` and a number. */
  readonly name?: string;
  /** Gives it the policy `auto`. */
  readonly automatic?: boolean;
}

/** Clones the current boot environment before a change in place, and returns the clone's name. */
export function takeBackup(system: System, options: BackupOptions = {}): Promise<string> {
  const change = async (list: EnvironmentList): Promise<string> => {
    const from = list.current.name;
    const taken = list.all.map((other) => other.name);
    const name = options.name ?? nextName(`${from.slice(0, 45)}-backup`, taken);
    await create(hostOwner(system, list), name, { from }, options.automatic ? { policies: ["auto", "static"] } : {});
    return name;
  };
  return exclusively(system, change, options);
}

export interface PruneResult {
  readonly destroyed: readonly string[];
  readonly failed: readonly { readonly name: string; readonly error: GharialError }[];
}

/** Destroys all but the newest `keep` boot environments of policy `auto`. One that is busy does not save the rest. */
export function prune(system: System, keep: number, options?: ChangeOptions): Promise<PruneResult> {
  const change = async (list: EnvironmentList): Promise<PruneResult> => {
    // One whose trial failed may have the only copy of what services wrote during it.
    const automatic = list.environments.filter(
      ({ facts }) => facts.policies.includes("auto") && !facts.carryOver?.tried,
    );
    const needed = neededBy(list);
    const doomed = automatic.slice(0, Math.max(0, automatic.length - keep)).filter((old) => !needed.has(old));
    const destroyed: string[] = [];
    const failed: PruneResult["failed"][number][] = [];
    for (const { name } of doomed) {
      system.signal?.throwIfAborted();
      try {
        await destroy(hostOwner(system, await EnvironmentList.read(system)), name);
        destroyed.push(name);
      } catch (error) {
        if (!(error instanceof GharialError)) throw error;
        failed.push({ name, error });
      }
    }
    return { destroyed, failed };
  };
  return exclusively(system, change, options);
}

/** The running, next and last good ones, what is on trial, and whatever these have yet to carry changes from. */
function neededBy(list: EnvironmentList): Set<Environment | undefined> {
  const inUse = [list.running, list.default, list.once, list.withUuid(list.state.trial)];
  const behind = inUse.flatMap((used) => [used?.facts.update?.fallback, used?.facts.carryOver?.from]);
  return new Set([...inUse, ...behind.map((uuid) => list.withUuid(uuid))]);
}
