import { GharialError } from "../../base/errors.js";
import type { Logger } from "../../base/log.js";
import { packagePath } from "../../base/package.js";
import { run, type RunOptions, type RunResult } from "../../base/run.js";
import { Journal } from "../../dialogue/journal.js";
import { Task } from "../../dialogue/task.js";

/** Runs `gharial update` itself, which picks apt or pkg, keeps its log, and leaves this process free to answer. */
export class Updater implements AsyncDisposable {
  /** The changes for each zone, and for the host as `global`. */
  readonly pending: Task<Record<string, string[]>>;
  readonly update: Task<void>;
  journal: Journal;
  #steps = { done: 0, all: 0 };

  constructor(
    private readonly options: { readonly pool?: string; readonly log?: Logger },
    private readonly onChange: () => void,
  ) {
    this.pending = new Task(onChange);
    this.update = new Task(onChange);
    this.journal = new Journal(onChange);
  }

  get isBusy(): boolean {
    return this.pending.outcome.state === "running" || this.update.outcome.state === "running";
  }

  /** Known only while apt works. */
  get percent(): number | undefined {
    const { done, all } = this.#steps;
    return all === 0 ? undefined : Math.min(99, (100 * done) / all);
  }

  check(): void {
    this.update.outcome = { state: "idle" };
    this.pending.start(
      async (signal) =>
        JSON.parse((await this.#run(["--dry-run", "--json"], { signal })).stdout) as Record<string, string[]>,
    );
  }

  start(afterwards: () => void): void {
    this.pending.outcome = { state: "idle" };
    this.journal = new Journal(this.onChange);
    this.#steps = { done: 0, all: 0 };
    this.update.start(async (signal) => {
      await this.#run([], { signal, onLine: (line) => this.#follow(line) }).finally(afterwards);
    });
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.all([this.pending[Symbol.asyncDispose](), this.update[Symbol.asyncDispose]()]);
  }

  /** Each package is unpacked, and then set up. */
  #follow(message: string): void {
    const [, upgraded, added] = /^(\d+) upgraded, (\d+) newly installed/.exec(message) ?? [];
    if (upgraded !== undefined) this.#steps = { done: 0, all: 2 * (Number(upgraded) + Number(added)) };
    if (/^(Unpacking|Setting up) /.test(message)) this.#steps.done++;
    this.journal.log({ message });
  }

  async #run(args: readonly string[], options: RunOptions): Promise<RunResult> {
    const { pool, log } = this.options;
    const command = [
      packagePath("dist/bin/gharial.js"),
      "update",
      ...(pool === undefined ? [] : ["--root", pool]),
      ...args,
    ];
    const env = { ...process.env, LC_ALL: "C.UTF-8" };
    const result = await run(process.execPath, command, { ...options, log, env, accept: "any" });
    if (result.status === 0) return result;
    throw new GharialError("update-failed", /^gharial update: .*/ms.exec(result.stderr)?.[0] ?? result.stderr);
  }
}
