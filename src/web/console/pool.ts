// How the console reaches the pool, and what it reads there. Nothing is kept from one reading to the next.
import { GharialError, hasCode, InterruptedError } from "../../base/errors.js";
import type { Logger } from "../../base/log.js";
import { waitingUpdateOf } from "../../be/activate.js";
import { type BootEnvironment, describe } from "../../be/describe.js";
import { type Difference, diff } from "../../be/diff.js";
import { hostOwner } from "../../be/host.js";
import { EnvironmentList } from "../../be/list.js";
import { openSystem } from "../../be/system.js";
import { obtainPassphrase, PASSPHRASE_TRIES, type PassphrasePrompt, passphraseFileOf } from "../../block/passphrase.js";
import type { SystemOptions } from "../../update/api.js";
import { readStatus, type Status } from "../../update/status.js";
import { type Zone, Zones } from "../../zone/zones.js";

export interface PoolOptions {
  /** An image or a disk. By default, the running system. */
  readonly pool?: string;
  readonly log?: Logger;
  readonly askPassphrase?: PassphrasePrompt;
}

/** Lets the console's jobs open the pool. Each holds it only while it works, so the commands stay usable. */
export class PoolUser {
  readonly #jobs = new Set<Promise<unknown>>();
  readonly #stopping = new AbortController();
  #passphrase: Promise<string> | undefined;

  constructor(private readonly options: PoolOptions) {}

  get log(): Logger | undefined {
    return this.options.log;
  }

  /** A job without a signal is never cut short. */
  async use<T>(work: (options: SystemOptions) => Promise<T>, signal?: AbortSignal): Promise<T> {
    const { pool, log, askPassphrase: ask } = this.options;
    const passphrase = (name: string): Promise<string> =>
      (this.#passphrase ??= obtainPassphrase(name, { ask, log, signal: this.#stopping.signal }));
    for (let mistakes = 0; ; ) {
      this.#stopping.signal.throwIfAborted();
      signal?.throwIfAborted();
      const others = [...this.#jobs];
      const job = work({ pool, log, passphrase, signal: signal && AbortSignal.any([signal, this.#stopping.signal]) });
      this.#jobs.add(job);
      try {
        return await job;
      } catch (error) {
        if (hasCode(error, "wrong-passphrase", "bad-passphrase", "no-passphrase")) this.#passphrase = undefined;
        if (hasCode(error, "wrong-passphrase") && passphraseFileOf({}) === undefined && ++mistakes < PASSPHRASE_TRIES) {
          log?.warning("the passphrase is wrong");
          continue;
        }
        // A helper guest serves one job at a time, so a job that finds the pool busy with our own waits for them.
        if (!hasCode(error, "busy") || others.length === 0) throw error;
      } finally {
        this.#jobs.delete(job);
      }
      await Promise.allSettled(others);
    }
  }

  /** Interrupts the jobs that can be, waits for all, and refuses new ones. */
  async stop(): Promise<void> {
    this.#stopping.abort(new InterruptedError());
    await Promise.allSettled(this.#jobs);
  }
}

export interface SystemReading {
  readonly environments: readonly BootEnvironment[];
  /** The update whose trial is the next boot. */
  readonly waitingUpdate: BootEnvironment | undefined;
  readonly status: Status;
}

export async function readSystem({ pool, ...access }: SystemOptions): Promise<SystemReading> {
  await using system = await openSystem(pool, access);
  const list = await EnvironmentList.read(system);
  const environments = await describe(hostOwner(system, list), list.environments);
  const waiting = waitingUpdateOf(list)?.facts.uuid;
  return {
    environments,
    waitingUpdate: environments.find(({ uuid }) => uuid === waiting),
    status: await readStatus(system),
  };
}

export async function readZones(options: SystemOptions): Promise<Zone[]> {
  await using zones = await Zones.open(options);
  return zones.list();
}

/** `from` and `to` are uuids. */
export async function readDifference(
  { pool, ...access }: SystemOptions,
  from: string,
  to: string,
): Promise<Difference> {
  await using system = await openSystem(pool, access);
  const list = await EnvironmentList.read(system);
  const datasetOf = (uuid: string): string => {
    const environment = list.withUuid(uuid);
    if (environment) return environment.dataset;
    throw new GharialError("no-such-be", "one of the two boot environments has been destroyed");
  };
  return await diff(system.pool, datasetOf(from), datasetOf(to));
}
