import { describeError, InterruptedError } from "../../base/errors.js";
import { Logger } from "../../base/log.js";
import { inheritedEnvironment } from "../../be/enter.js";
import { Journal, Task } from "../../dialogue/task.js";
import type { Stage, SystemOptions, UpdateEvent, UpdateResult } from "../../update/api.js";
import { UpdateLog } from "../../update/log.js";
import { prepareUpdate } from "../../update/open.js";
import type { PoolUser } from "./pool.js";

/** The part of the progress bar, in percent, that each phase fills. */
const SPANS = { download: [0, 20], install: [20, 100] } as const;

export interface UpdateProgress {
  readonly stage: Stage;
  /** Absent for the host. */
  readonly zone?: string;
  /** Known only while a package manager works. */
  readonly percent?: number;
}

export class Updater {
  /** The changes for each zone, and for the host as `global`. */
  readonly pending: Task<Record<string, string[]>>;
  readonly update: Task<UpdateResult | "stopped">;
  /** Counts the checks and the updates. */
  run = 0;
  journal: Journal;
  progress: UpdateProgress = { stage: "prepare" };
  #stopping = new AbortController();

  constructor(
    private readonly pool: PoolUser,
    /** It is awaited before an update counts as ended. */
    private readonly afterUpdate: () => Promise<void>,
    private readonly onChange: () => void,
  ) {
    this.pending = new Task(onChange);
    this.update = new Task(onChange);
    this.journal = new Journal(onChange);
  }

  get isBusy(): boolean {
    return this.pending.outcome.state === "running" || this.update.outcome.state === "running";
  }

  check(): void {
    this.#begin();
    const forecast = async (options: SystemOptions): Promise<Record<string, string[]>> => {
      await using transaction = await prepareUpdate({ ...options, env: inheritedEnvironment(), dryRun: true });
      return await transaction.forecast();
    };
    this.pending.start((signal) => this.pool.use(forecast, signal));
    this.onChange();
  }

  start(): void {
    this.#begin();
    this.journal = new Journal(this.onChange);
    this.progress = { stage: "prepare" };
    this.#stopping = new AbortController();
    this.update.start(() => this.#upgrade().finally(this.afterUpdate));
    this.onChange();
  }

  stop(): void {
    this.#stopping.abort(new InterruptedError());
  }

  /** For when another change has made the last outcome old news. */
  forget(): void {
    this.pending.outcome = { state: "idle" };
    this.update.outcome = { state: "idle" };
  }

  #begin(): void {
    this.forget();
    this.run++;
  }

  async #upgrade(): Promise<UpdateResult | "stopped"> {
    const log = this.pool.log ?? new Logger();
    using file = new UpdateLog(log, "An update from the console");
    const onEvent = (event: UpdateEvent): void => this.#follow(event);
    const upgrade = async (options: SystemOptions): Promise<UpdateResult> => {
      const env = inheritedEnvironment();
      await using transaction = await prepareUpdate({ ...options, log, onEvent, env, logFile: file.path });
      await transaction.upgrade();
      options.signal?.throwIfAborted();
      return await transaction.commit();
    };
    try {
      const result = await this.pool.use(upgrade, this.#stopping.signal);
      if (result.name === null) file.discard();
      return result;
    } catch (error) {
      log.error(describeError(error));
      if (error instanceof InterruptedError) return "stopped";
      throw error;
    }
  }

  #follow(event: UpdateEvent): void {
    if (event.type === "output") {
      this.journal.log({ message: event.line });
      return;
    }
    if (event.type === "stage") this.progress = { stage: event.stage };
    if (event.type === "zone") this.progress = { stage: "run", zone: event.zone };
    if (event.type === "progress") {
      const [from, to] = SPANS[event.phase];
      this.progress = { ...this.progress, percent: from + ((to - from) * event.percent) / 100 };
    }
    this.onChange();
  }
}
