import { setTimeout as sleep } from "node:timers/promises";
import { GharialError } from "../base/errors.js";
import { Survey } from "./survey.js";
import type { System } from "./system.js";

export interface ChangeOptions {
  /** Waits for another command to finish, where we would otherwise fail with `busy`. */
  readonly wait?: boolean;
}

const RETRY_MS = 100;

/** Runs `work` as the only change to the system, after clearing away what an interrupted one left. */
export async function exclusively<T>(
  system: System,
  work: (survey: Survey) => Promise<T>,
  { wait = false }: ChangeOptions = {},
): Promise<T> {
  using _lock = await lock(system, wait);
  system.boot.thaw();
  await system.pool.recover();
  return await work(await sweep(system));
}

/** Destroys incomplete boot environments, and automatic snapshots that nothing needs. Returns what is left. */
export async function sweep(system: System): Promise<Survey> {
  const survey = await Survey.take(system);
  const abandoned = survey.all.filter(({ facts }) => facts.incomplete).map(({ dataset }) => dataset.name);
  const needed = new Set(
    survey.all.flatMap(({ dataset, facts: { carryOver } }) => [dataset.origin, carryOver?.base, carryOver?.before]),
  );
  const spent = survey.snapshots
    .filter(({ snapshot, facts }) => facts.automatic && !needed.has(snapshot.name) && !needed.has(facts.uuid))
    .map(({ snapshot }) => snapshot.name);
  if (abandoned.length + spent.length === 0) return survey;
  for (const name of [...spent, ...abandoned]) {
    system.log?.debug(`destroying ${name}, which is no longer needed`);
    await system.pool.destroy(name);
  }
  return sweep(system);
}

async function lock({ pool, log, signal }: System, wait: boolean): Promise<Disposable> {
  let held = pool.tryLock();
  if (!held && wait) log?.warning("waiting for another command to finish with the boot environments");
  while (!held && wait) {
    await sleep(RETRY_MS);
    signal?.throwIfAborted();
    held = pool.tryLock();
  }
  if (held) return held;
  throw new GharialError("busy", `another command is changing the boot environments of ${pool.name}`, {
    hint: "Try again when it has finished.",
  });
}
