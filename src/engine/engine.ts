import { GharialError, InputError, InterruptedError } from "../base/errors.js";
import { Logger, type Operation } from "../base/log.js";
import type { Checkpoint } from "./checkpoint.js";
import { DataCache, type DataSnapshot } from "./data/cache.js";
import { ErrorService } from "./errors.js";
import { Execution, type StepOutcome } from "./execution.js";
import { History } from "./history.js";
import { type IdentifiedStep, identify } from "./identity.js";
import type { EngineOptions, Job } from "./job.js";
import { checkHistory, chooseStart, pauseTooEarly, reportRepair, rollBack } from "./resume.js";
import { checkDataFlow, indexOfStep, makeStep, placeOf, type RegisterOptions, type Step } from "./steps.js";

export interface RunOptions extends Pick<Operation, "signal"> {
  /** Goes on from what an earlier process left in the state folder. Without it, that is given up. */
  readonly resume?: boolean;
  /** Starts with this step, and undoes it and those after it if they are done. It implies `resume`. */
  readonly from?: string;
  readonly pauseBefore?: string;
  /** Calls each checkpoint's `dryRun`, and leaves the workspace, the state and the persistent data as they were. */
  readonly dryRun?: boolean;
  /** Runs the remaining steps after a failure, up to the final one. They leave no snapshots. */
  readonly keepGoing?: boolean;
}

export interface RunResult {
  readonly status: "completed" | "paused";
  /** Those of this run. */
  readonly steps: readonly StepOutcome[];
}

export interface StepStatus {
  readonly name: string;
  readonly description: string;
  /** It has succeeded, and its inputs are still the same. */
  readonly done: boolean;
  /** A run can start with it. */
  readonly resumable: boolean;
}

/** Runs checkpoints in order, remembers each that succeeds, and can go back to any of them. */
export class Engine {
  readonly data = new DataCache();
  readonly log: Logger;
  readonly errors: ErrorService;
  readonly #options: EngineOptions;
  readonly #history: History;
  readonly #steps: Step[] = [];
  /** The persistent data before the first step. It is set once this engine has taken charge of the history. */
  #initial: DataSnapshot | undefined;
  /** The workspace and the data are just as the last completed step left them. */
  #isInPlace = false;
  #active: { readonly controller: AbortController; readonly ended: Promise<unknown> } | undefined;

  constructor(options: EngineOptions = {}) {
    this.log = options.log ?? new Logger();
    this.errors = options.errors ?? new ErrorService(this.log);
    this.#options = options;
    this.#history = new History(options.stateFolder);
  }

  get stepNames(): string[] {
    return this.#steps.map((step) => step.name);
  }

  register<Args>(checkpoint: Checkpoint<Args>, options: RegisterOptions = {}): this {
    this.#refuseWhileActive();
    const step = makeStep(checkpoint, options, this.log);
    const index = placeOf(step, this.#steps, options);
    const done = this.#initial && this.#history.records[index];
    if (done)
      throw new InputError("bad-checkpoint", `step "${step.name}" cannot go before "${done.name}", which is done`);
    this.#steps.splice(index, 0, step);
    return this;
  }

  /** Runs from the first step that is not done. It throws a `StepError` on failure, and the reason if cancelled. */
  run(options: RunOptions = {}): Promise<RunResult> {
    const { resume = false, from, pauseBefore, dryRun = false } = options;
    return this.#operate(options.signal, async (job) => {
      this.checkRange(options);
      const end = pauseBefore === undefined ? this.#steps.length : indexOfStep(this.#steps, pauseBefore);
      using _lock = dryRun ? undefined : this.#history.lock();
      const steps = await this.#identify(job, end);
      const goesOn = resume || from !== undefined || this.#initial !== undefined;
      if (goesOn) this.#loadHistory(job);
      const start = goesOn ? await chooseStart(job, steps, this.#steps, from) : 0;
      checkDataFlow(steps, start, this.data);
      const outcomes = await (dryRun
        ? this.#dryRun(job, steps, start, options)
        : this.#execute(job, steps, start, options));
      return { status: end < this.#steps.length ? "paused" : "completed", steps: outcomes };
    });
  }

  /** Throws if `run` would refuse these names whatever is done: a way to find that out before long preparations. */
  checkRange({ from, pauseBefore }: Pick<RunOptions, "from" | "pauseBefore">): void {
    const start = from === undefined ? 0 : indexOfStep(this.#steps, from);
    if (pauseBefore !== undefined && indexOfStep(this.#steps, pauseBefore) < start) throw pauseTooEarly(pauseBefore);
  }

  /** Tells the running checkpoint to stop, and waits until the run has ended. */
  async cancel(reason: unknown = new InterruptedError()): Promise<void> {
    this.#active?.controller.abort(reason);
    await this.#active?.ended;
  }

  /** Every step, with what is done and where a run can start, also by what an earlier process left. */
  list(signal?: AbortSignal): Promise<StepStatus[]> {
    return this.#operate(signal, async (job) => {
      using _lock = this.#history.isSaved ? this.#history.lock() : undefined;
      this.#loadHistory(job);
      const done = await this.#identify(job, this.#history.records.length);
      const { starts } = await checkHistory(job, done);
      const next = starts.at(-1) ?? 0;
      return this.#steps.map(({ name, description }, index) => ({
        name,
        description,
        done: index < next,
        resumable: starts.includes(index),
      }));
    });
  }

  /** Undoes a step and those after it. */
  async rollBack(name: string, signal?: AbortSignal): Promise<void> {
    await this.run({ from: name, pauseBefore: name, signal });
  }

  /** Removes the snapshots and the saved state, so that no step counts as done. The workspace itself stays. */
  cleanUp(signal?: AbortSignal): Promise<void> {
    return this.#operate(signal, async (job) => {
      using _lock = this.#history.lock();
      this.#loadHistory(job);
      const newest = this.#history.records.at(-1);
      if (!this.#initial) {
        this.#initial = this.data.snapshot();
        if (newest) this.data.load(newest.data);
      }
      this.#isInPlace = false;
      this.#history.truncate(0);
      await job.workspace?.keepOnly([], job);
    });
  }

  async #execute(
    job: Job,
    steps: readonly IdentifiedStep[],
    start: number,
    options: RunOptions,
  ): Promise<StepOutcome[]> {
    const inPlace = this.#isInPlace && start === this.#history.records.length;
    this.#initial ??= this.data.snapshot();
    this.#isInPlace = false;
    if (!inPlace) {
      const previous = steps[start - 1];
      if (previous) this.log.info(`Resuming after step "${previous.name}"`);
      await rollBack(job, start, this.#initial);
    }
    const isPausing = steps.length < this.#steps.length;
    const outcomes = await new Execution(job, steps, start, { ...options, isPausing }).run();
    if (!isPausing && steps.some((step) => step.checkpoint.final)) this.#history.truncate(0);
    else this.#isInPlace = true;
    return outcomes;
  }

  async #dryRun(
    job: Job,
    steps: readonly IdentifiedStep[],
    start: number,
    options: RunOptions,
  ): Promise<StepOutcome[]> {
    const before = this.data.snapshot();
    try {
      this.data.load(this.#history.records[start - 1]?.data ?? before);
      return await new Execution(job, steps, start, options).run();
    } finally {
      this.data.load(before);
    }
  }

  #identify({ signal }: Job, count: number): Promise<IdentifiedStep[]> {
    return identify(this.#steps.slice(0, count), this.#steps, this.data, signal);
  }

  /** Once this engine has run, its records in memory are current, and the files are not read again. */
  #loadHistory(job: Job): void {
    const damaged = this.#initial ? undefined : this.#history.load();
    if (damaged !== undefined) reportRepair(job, "the file is cut short or damaged", damaged);
  }

  /** Lets one operation in at a time, and gives it a signal that `cancel` can abort too. */
  async #operate<T>(outer: AbortSignal | undefined, operation: (job: Job) => Promise<T>): Promise<T> {
    this.#refuseWhileActive();
    outer?.throwIfAborted();
    const controller = new AbortController();
    const forward = (): void => controller.abort(outer?.reason);
    const { name = "job" } = this.#options;
    const { data, log, errors } = this;
    const job = { ...this.#options, name, data, log, errors, history: this.#history, signal: controller.signal };
    const result = operation(job);
    this.#active = { controller, ended: Promise.allSettled([result]) };
    outer?.addEventListener("abort", forward);
    try {
      return await result;
    } finally {
      outer?.removeEventListener("abort", forward);
      this.#active = undefined;
    }
  }

  #refuseWhileActive(): void {
    if (this.#active) throw new GharialError("busy", "the engine is running");
  }
}
