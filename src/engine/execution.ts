import { randomUUID } from "node:crypto";
import { unwindErrors } from "../base/errors.js";
import { CachedSteps } from "./cache/cached-steps.js";
import type { CheckpointContext } from "./checkpoint.js";
import { StepError } from "./errors.js";
import type { StepResult } from "./history.js";
import type { IdentifiedStep } from "./identity.js";
import type { Job } from "./job.js";
import { dataForRun } from "./steps.js";

export interface StepOutcome {
  readonly name: string;
  /** It was taken from the step cache, and did not run. */
  readonly cached: boolean;
  readonly seconds: number;
}

export interface ExecutionOptions {
  readonly dryRun?: boolean;
  readonly keepGoing?: boolean;
  /** The job has more steps than these. */
  readonly isPausing?: boolean;
}

/** One pass over `steps`, from the one at `start` to the last. */
export class Execution {
  readonly #job: Job;
  readonly #steps: readonly IdentifiedStep[];
  /** Those that follow the final step. */
  readonly #afterFinal: readonly IdentifiedStep[];
  readonly #options: ExecutionOptions;
  readonly #progress: Progress;
  readonly #cached: CachedSteps;
  readonly #failures = new Map<string, unknown>();

  constructor(job: Job, steps: readonly IdentifiedStep[], start: number, options: ExecutionOptions) {
    this.#job = job;
    this.#steps = steps.slice(start);
    const final = steps.findIndex((step) => step.checkpoint.final);
    this.#afterFinal = final < 0 ? [] : steps.slice(final + 1);
    this.#options = options;
    this.#progress = new Progress(this.#steps);
    this.#cached = new CachedSteps(options.dryRun ? { ...job, stepCache: undefined } : job, steps);
  }

  async run(): Promise<StepOutcome[]> {
    const outcomes: StepOutcome[] = [];
    try {
      this.#cached.saveCompleted();
      for (const step of this.#steps) {
        // Work that has failed in part is never handed over.
        if (this.#failures.size > 0 && (!this.#options.keepGoing || step.checkpoint.final)) break;
        const outcome = await this.#attempt(step);
        if (outcome) outcomes.push(outcome);
        else if (step.checkpoint.final) break;
      }
    } finally {
      await this.#cached.waitForSaves();
    }
    const [cause] = this.#failures.values();
    if (this.#failures.size > 0) throw new StepError([...this.#failures.keys()], cause, this.#job.resumeHint);
    if (this.#steps.length === 0) this.#job.log.progress(100, "Nothing to do");
    return outcomes;
  }

  async #attempt(step: IdentifiedStep): Promise<StepOutcome | undefined> {
    const { errors, signal, resumeHint } = this.#job;
    const { name, description, log } = step;
    const started = performance.now();
    try {
      signal.throwIfAborted();
      log.info(description);
      this.#progress.report(step, 0, description);
      const cached = await this.#perform(step);
      const seconds = Math.round(performance.now() - started) / 1000;
      log.debug(`${cached ? "restored from the step cache" : "done"} in ${seconds} s`);
      this.#progress.report(step, 100, description);
      return { name, cached, seconds };
    } catch (thrown) {
      const error = signal.aborted ? withFirst(signal.reason, thrown) : thrown;
      const first = errors.addThrown(error, { module: name, operation: description, remedy: resumeHint });
      signal.throwIfAborted();
      this.#failures.set(name, first);
      return undefined;
    }
  }

  /** Returns whether the step came from the cache. */
  async #perform(step: IdentifiedStep): Promise<boolean> {
    const { checkpoint } = step;
    const context = this.#contextOf(step);
    if (this.#options.dryRun) await checkpoint.dryRun?.(context);
    else if (this.#failures.size > 0) await checkpoint.run(context);
    else if (checkpoint.final) await this.#handOver(step, context);
    else if (this.#afterFinal.includes(step)) {
      await checkpoint.run(context);
      context.signal.throwIfAborted();
      this.#recordHandedOver(step);
    } else {
      const restored = await this.#cached.restore(step, context.progress);
      if (restored === undefined) await checkpoint.run(context);
      // A checkpoint that was told to stop may have returned with its work half done.
      context.signal.throwIfAborted();
      await this.#record(step, restored ?? { result: randomUUID(), isLocal: checkpoint.showsLocalInputs?.(context) });
      return restored !== undefined;
    }
    return false;
  }

  async #record({ name, identity, inputs }: IdentifiedStep, result: StepResult): Promise<void> {
    const job = this.#job;
    const data = job.data.snapshot();
    const snapshot = (await job.workspace?.snapshot(name, job)) ? "taken" : "none";
    job.history.put({ job: job.name, name, identity, inputs, ...result, data, snapshot });
    this.#cached.saveCompleted();
  }

  async #handOver(step: IdentifiedStep, context: CheckpointContext<unknown>): Promise<void> {
    const { history, workspace } = this.#job;
    await this.#cached.waitForSaves();
    const last = history.records.at(-1);
    if (last?.snapshot === "taken") history.put({ ...last, snapshot: "given-up" }, history.records.length - 1);
    await workspace?.keepOnly([], this.#job);
    await step.checkpoint.run(context);
    this.#recordHandedOver(step);
  }

  #recordHandedOver(step: IdentifiedStep): void {
    // The job's last step needs no record, since the whole history is removed next.
    if (step === this.#steps.at(-1) && !this.#options.isPausing) return;
    const { name, identity, inputs } = step;
    const job = this.#job;
    const data = job.data.snapshot();
    job.history.put({ job: job.name, name, identity, inputs, result: randomUUID(), data, snapshot: "handed-over" });
  }

  #contextOf(step: IdentifiedStep): CheckpointContext<unknown> {
    const { data, errors, signal } = this.#job;
    const { args, log, description } = step;
    // Only the engine says that a step is complete.
    const progress = (percent: number, message: string = description): void =>
      this.#progress.report(step, Math.min(percent, 99.9), message);
    return { args, log: log.withProgressTo(progress), signal, errors, progress, data: dataForRun(step, data) };
  }
}

/** However a cancelled step fails, the reason is the cancellation; but what its clean-up threw still counts. */
function withFirst(reason: unknown, thrown: unknown): unknown {
  const [, ...duringCleanup] = unwindErrors(thrown);
  return duringCleanup.reduce((suppressed, error) => Object.assign(new Error(), { suppressed, error }), reason);
}

/** Turns each step's own progress into that of the whole run, which never goes back and ends at exactly 100. */
class Progress {
  readonly #spans = new Map<IdentifiedStep, { from: number; to: number }>();
  #percent = 0;

  constructor(steps: readonly IdentifiedStep[]) {
    const total = steps.reduce((sum, step) => sum + step.estimate, 0);
    let from = 0;
    for (const step of steps) {
      const to = step === steps.at(-1) ? 100 : from + (100 * step.estimate) / total;
      this.#spans.set(step, { from, to });
      from = to;
    }
  }

  report(step: IdentifiedStep, percent: number, message: string): void {
    const span = this.#spans.get(step);
    if (!span) return;
    const overall = percent >= 100 ? span.to : span.from + ((span.to - span.from) * percent) / 100;
    if (overall > this.#percent) this.#percent = Math.floor(overall * 10) / 10;
    step.log.progress(this.#percent, message);
  }
}
