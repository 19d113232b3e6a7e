import { hasCode, InterruptedError } from "../../base/errors.js";
import type { Logger } from "../../base/log.js";
import { obtainPassphrase, type PassphrasePrompt } from "../../block/passphrase.js";
import type { SystemOptions } from "../../update/api.js";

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
    for (;;) {
      this.#stopping.signal.throwIfAborted();
      signal?.throwIfAborted();
      const others = [...this.#jobs];
      const job = work({ pool, log, passphrase, signal: signal && AbortSignal.any([signal, this.#stopping.signal]) });
      this.#jobs.add(job);
      try {
        return await job;
      } catch (error) {
        if (hasCode(error, "wrong-passphrase", "bad-passphrase", "no-passphrase")) this.#passphrase = undefined;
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
