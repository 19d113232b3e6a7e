import { describeError } from "../../base/errors.js";
import { Logger } from "../../base/log.js";
import { inheritedEnvironment } from "../../be/enter.js";
import { Journal } from "../../dialogue/journal.js";
import { Task } from "../../dialogue/task.js";
import type { SystemOptions } from "../../update/api.js";
import type { UpdateEvent } from "../../update/events.js";
import { UpdateLog } from "../../update/log.js";
import { prepareUpdate } from "../../update/open.js";

/** The part of the progress bar, in percent, that each phase fills. */
const SPANS = { download: [0, 20], install: [20, 99] } as const;

export class Updater implements AsyncDisposable {
  /** The changes for each zone, and for the host as `global`. */
  readonly pending: Task<Record<string, string[]>>;
  /** Whether anything changed. */
  readonly update: Task<boolean>;
  journal: Journal;
  /** Known only while a package manager works. */
  percent: number | undefined;

  constructor(
    private readonly options: Pick<SystemOptions, "pool" | "log">,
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
    const { pool, log } = this.options;
    this.update.outcome = { state: "idle" };
    this.pending.start(async (signal) => {
      await using transaction = await prepareUpdate({ pool, log, signal, env: inheritedEnvironment(), dryRun: true });
      return await transaction.forecast();
    });
  }

  start(afterwards: () => void): void {
    this.pending.outcome = { state: "idle" };
    this.journal = new Journal(this.onChange);
    this.percent = undefined;
    this.update.start((signal) => this.#upgrade(signal).finally(afterwards));
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.all([this.pending[Symbol.asyncDispose](), this.update[Symbol.asyncDispose]()]);
  }

  async #upgrade(signal: AbortSignal): Promise<boolean> {
    const { pool, log = new Logger() } = this.options;
    using file = new UpdateLog(log, "An update from the console");
    const onEvent = (event: UpdateEvent): void => this.#follow(event);
    try {
      await using transaction = await prepareUpdate({
        pool,
        log,
        signal,
        onEvent,
        env: inheritedEnvironment(),
        logFile: file.path,
      });
      await transaction.upgrade();
      const isChanged = (await transaction.commit()).name !== null;
      if (!isChanged) file.discard();
      return isChanged;
    } catch (error) {
      log.error(describeError(error));
      throw error;
    }
  }

  #follow(event: UpdateEvent): void {
    if (event.type === "output") this.journal.log({ message: event.line });
    if (event.type !== "progress") return;
    const [from, to] = SPANS[event.phase];
    this.percent = from + ((to - from) * event.percent) / 100;
    this.onChange();
  }
}
