import { setTimeout as sleep } from "node:timers/promises";
import { describeError, GharialError, hasCode } from "../base/errors.js";
import { Scope } from "../base/scope.js";
import type { BootState } from "../boot/state.js";
import { type Pool, splitSnapshotName } from "../storage/pool.js";
import { BEFORE_UPDATE, FOR_BACKUP, isIncomplete, snapshotsAwaitedBy } from "./facts.js";
import { amend, type Environment, EnvironmentList } from "./list.js";
import { publish } from "./menu.js";
import { holdDataset, isHeld } from "./snapshots.js";
import { sweepStaging } from "./staging.js";
import type { System } from "./system.js";
import { destroyWithZones, sweepZones } from "./zones.js";

export interface ChangeOptions {
  /** Waits for another command to finish, where we would otherwise fail with `busy`. */
  readonly wait?: boolean;
}

const RETRY_MS = 100;

/** Runs `work` as the only change to the system, after clearing away what an interrupted one left. */
export async function exclusively<T>(
  system: System,
  work: (list: EnvironmentList) => Promise<T>,
  options?: ChangeOptions,
): Promise<T> {
  using _lock = await lockForChange(system, options);
  return await explainingFullPools(system, async () => {
    const list = await sweep(system);
    const result = await work(list);
    await followDefault(system, list.state.default);
    return result;
  });
}

/** For a change that spans several calls. It must begin with a `sweep`. */
export function lockForChange(system: System, { wait = false }: ChangeOptions = {}): Promise<Disposable> {
  if (!system.pool.readOnly) return lock(system, wait);
  throw new GharialError("read-only", `only one half of the mirror ${system.pool.name} is here, so it is read-only`, {
    hint: "Give both: -r FIRST,SECOND. If the other is gone for good: -r FIRST,missing.",
  });
}

export async function explainingFullPools<T>(system: System, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (cause) {
    if (!hasCode(cause, "ENOSPC")) throw cause;
    const full = system.boot.usage().room < 0 ? "the boot pool" : `the pool ${system.pool.name}`;
    throw new GharialError("no-space", `${full} is full`, {
      hint: "Destroy a boot environment or snapshot that you no longer need.",
    });
  }
}

/**
 * Tells the pool of a new default. It must come last, since it can move snapshots. The menu decides what boots, so by
 * now the change is made, whatever fails here.
 */
export async function followDefault(system: System, before: string | undefined): Promise<void> {
  const { pool, boot, log } = system;
  if (!pool.makeDefault) return;
  try {
    if (boot.state().default === before) return;
    const standard = (await EnvironmentList.read(system)).default;
    if (standard) await pool.makeDefault(standard.dataset);
  } catch (error) {
    log?.warning(`the pool ${pool.name} has not taken note of the new default: ${describeError(error)}`);
  }
}

/** Destroys incomplete boot environments, and automatic snapshots that nothing needs. Returns what is left. */
export async function sweep(system: System): Promise<EnvironmentList> {
  const list = await EnvironmentList.read(system);
  if (list.inventory.hasLeftovers) await system.pool.recover();
  if (await sweepStaging(system, list)) return sweep(system);
  if (await sweepZones(system.pool, list)) return sweep(system);
  const activated = list.environments.filter(({ facts }) => facts.activating);
  for (const environment of activated) await amend(system, environment, { activating: undefined });
  if (activated.length > 0) return sweep(system);
  const abandoned = list.all.filter(({ facts }) => isIncomplete(facts, list.state));
  const needed = new Set(list.all.flatMap(({ origin, facts }) => [origin, ...snapshotsAwaitedBy(facts)]));
  const unneeded = list.snapshots
    .filter(({ snapshot }) => !needed.has(snapshot.name))
    .filter(({ facts }) => facts.automatic && !needed.has(facts.uuid))
    .map(({ snapshot }) => snapshot);
  const ofOtherDatasets = list.inventory.snapshots.filter(
    ({ facts }) =>
      FOR_BACKUP in facts || (BEFORE_UPDATE in facts && !list.withUuid(facts[BEFORE_UPDATE])?.facts.carryOver),
  );
  const spent = [...unneeded, ...ofOtherDatasets].map(({ name }) => name).filter((name) => !isHeld(system.pool, name));
  if (abandoned.length + spent.length === 0) return list;
  system.log?.debug(
    `destroying what is no longer needed: ${[...spent, ...abandoned.map(({ name }) => name)].join(" ")}`,
  );
  for (const name of spent) await system.pool.destroy(name);
  for (const environment of abandoned) await destroyWithZones(system.pool, environment);
  return sweep(system);
}

/** Destroys a boot environment. It leaves the menu first, so that no entry ever lacks its dataset. */
export async function remove(system: System, environment: Environment, state: Partial<BootState> = {}): Promise<void> {
  await publish(system, { ...state, without: [environment] });
  await destroyWithZones(system.pool, environment);
}

async function lock({ pool, log, signal }: System, wait: boolean): Promise<Disposable> {
  let held = pool.tryLock();
  if (!held && wait) log?.warning("waiting for another command to finish with the boot environments");
  while (!held && wait) {
    await sleep(RETRY_MS);
    signal?.throwIfAborted();
    held = pool.tryLock();
  }
  return held ?? lockAtOnce(pool);
}

/** An install holds this lock too, since any other change would take its boot environment for abandoned. */
export function lockAtOnce(pool: Pool): Disposable {
  const lock = pool.tryLock();
  if (lock) return lock;
  throw new GharialError("busy", `another command is changing the boot environments of ${pool.name}`, {
    hint: "Try again when it has finished.",
  });
}

export type Hold = (snapshot: string) => void;
export type Send<T> = () => Promise<T>;

/**
 * A send can take hours. It holds only its snapshots, so that a trial boot can pass and an update can run meanwhile.
 * `prepare` runs under the pool's lock: it takes and holds the snapshots, and returns what is to run without the lock.
 */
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
