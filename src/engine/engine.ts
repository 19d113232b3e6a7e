import { GharialError, InputError } from "../base/errors.js";
import { Logger, type LogLevel } from "../base/log.js";
import type { Checkpoint, CheckpointData } from "./checkpoint.js";
import { DataCache } from "./data/cache.js";
import type { Key } from "./data/key.js";
import { Progress } from "./progress.js";

export interface EngineOptions {
  readonly log?: Logger;
}

export interface RegisterOptions {
  readonly args?: unknown;
  readonly logLevel?: LogLevel;
}

export interface RunOptions {
  readonly dryRun?: boolean;
  readonly signal?: AbortSignal;
}

interface Step {
  readonly checkpoint: Checkpoint<unknown>;
  readonly args: unknown;
  readonly estimate: number;
  readonly log: Logger;
}

/** Runs checkpoints in order. */
export class Engine {
  readonly data = new DataCache();
  readonly log: Logger;
  readonly #steps: Step[] = [];

  constructor({ log = new Logger() }: EngineOptions = {}) {
    this.log = log;
  }

  register<Args>(checkpoint: Checkpoint<Args>, { args, logLevel }: RegisterOptions = {}): this {
    const { name, estimate = 1 } = checkpoint;
    if (this.#steps.some((step) => step.checkpoint.name === name)) {
      throw new InputError("bad-checkpoint", `there is already a step named "${name}"`);
    }
    const log = this.log.child(name, logLevel);
    this.#steps.push({ checkpoint, args: checkpoint.parseArguments?.(args), estimate, log });
    return this;
  }

  async run({ dryRun = false, signal = new AbortController().signal }: RunOptions = {}): Promise<void> {
    const overall = new Progress(this.#steps);
    for (const step of this.#steps) {
      const { checkpoint, args, log } = step;
      const { name, description = name } = checkpoint;
      const progress = (percent: number, message: string = description): void => overall.report(step, percent, message);
      const context = { args, log, signal, progress, data: this.#dataFor(checkpoint) };
      signal.throwIfAborted();
      log.info(description);
      progress(0);
      try {
        await (dryRun ? checkpoint.dryRun?.(context) : checkpoint.run(context));
      } catch (cause) {
        signal.throwIfAborted();
        throw new GharialError("step-failed", `step "${name}" failed`, { cause });
      }
      progress(100);
    }
  }

  #dataFor({ name, reads = [], writes = [] }: Checkpoint<unknown>): CheckpointData {
    const declared = <T>(key: Key<T>, keys: readonly Key[], verb: string): Key<T> => {
      if (keys.includes(key)) return key;
      throw new GharialError("undeclared-data", `step "${name}" does not declare that it ${verb} "${key.name}"`);
    };
    return {
      get: (key) => this.data.get(declared(key, [...reads, ...writes], "reads")),
      set: (key, value) => this.data.set(declared(key, writes, "writes"), value),
    };
  }
}
