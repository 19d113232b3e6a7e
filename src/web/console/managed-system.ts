import { BootEnvironments } from "../../be/environments.js";
import { Task } from "../../dialogue/task.js";
import { type PoolOptions, PoolUser, readSystem, type SystemReading } from "./pool.js";
import { Updater } from "./updater.js";

/** The system as last read, and the one change or update that the console is making to it. */
export class ManagedSystem {
  readonly pool: PoolUser;
  readonly reading: Task<SystemReading>;
  readonly updater: Updater;
  #change: Promise<void> | undefined;

  constructor(
    options: PoolOptions,
    private readonly onChange: () => void,
  ) {
    this.pool = new PoolUser(options);
    this.reading = new Task(onChange);
    this.updater = new Updater(this.pool, () => this.read(), onChange);
  }

  get isBusy(): boolean {
    return this.#change !== undefined || this.updater.isBusy;
  }

  /** It does not fail: a failure is the reading's outcome. */
  read(): Promise<void> {
    this.reading.refresh((signal) => this.pool.use(readSystem, signal));
    return this.reading.settled();
  }

  /** Resolves once the reading shows what the change has done. */
  change(work: (environments: BootEnvironments) => Promise<void>): Promise<void> {
    this.updater.forget();
    this.#change = this.pool
      .use(async (options) => {
        await using environments = await BootEnvironments.open(options);
        await work(environments);
      })
      .finally(async () => {
        await this.read();
        this.#change = undefined;
        this.onChange();
      });
    this.onChange();
    return this.#change;
  }

  /** A change is finished, and an update is given up. */
  async stop(): Promise<void> {
    await this.pool.stop();
    await Promise.allSettled([this.#change, this.updater.update.settled()]);
  }
}
