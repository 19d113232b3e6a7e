import { createWriteStream, type WriteStream } from "node:fs";
import { finished } from "node:stream/promises";
import { formatTable, shellJoin } from "../../base/display.js";
import { describeError, InputErrors, unwindErrors } from "../../base/errors.js";
import type { LogHandler } from "../../base/log.js";
import { Scope } from "../../base/scope.js";
import {
  ErrorService,
  FileHandler,
  HttpHandler,
  jsonFormat,
  ProgressSocketHandler,
  type StepStatus,
  StreamHandler,
} from "../../engine/index.js";
import type { CommandContext } from "../command.js";
import { takeFailure } from "../failure.js";
import { printJson } from "../output.js";
import { showProgress } from "../progress.js";
import type { ReportingFlags } from "./options.js";

/** Sends a long job's log, progress and outcome wherever the flags say, until it is disposed of. */
export class Reporting implements AsyncDisposable {
  readonly wantsJson: boolean;
  readonly errors: ErrorService;
  readonly #context: CommandContext;
  readonly #scope = new Scope();
  readonly #bar: Disposable | undefined;
  /** Not `process.stdout`, whose writes to a pipe would stop the job while the reader does not read. */
  readonly #lines: WriteStream | undefined;

  constructor(flags: ReportingFlags, context: CommandContext) {
    const { json = false, progress, progressSocket, logFile, logUrl, logLevel: level } = flags;
    this.wantsJson = json || progress === "json";
    this.errors = new ErrorService(context.log);
    this.#context = context;
    if (progressSocket !== undefined)
      this.#own(new ProgressSocketHandler(progressSocket, this.#warning(progressSocket)));
    if (logUrl !== undefined) this.#own(new HttpHandler(logUrl, { level, progress: true, ...this.#warning(logUrl) }));
    if (logFile !== undefined) this.#own(new FileHandler(logFile, { level, progress: true }));
    if (progress === "auto" && !flags.dryRun) this.#bar = showProgress(context);
    if (progress === "json") {
      const lines = createWriteStream("", { fd: 1, autoClose: false });
      this.#scope.defer(() => finished(lines.end()).catch(() => undefined));
      this.#add(new StreamHandler(lines, { format: jsonFormat, level: level ?? "info", progress: true }));
      this.#lines = lines;
    }
  }

  endProgress(): void {
    this.#bar?.[Symbol.dispose]();
  }

  /** Prints the outcome with the error service's entries: as a document, or as the last of the JSON lines. */
  result(outcome: object): void {
    const result = { ...outcome, errors: this.errors.toJSON() };
    if (this.#lines) this.#lines.write(`${JSON.stringify({ type: "result", ...result })}\n`);
    else printJson(result);
  }

  /** Waits for the job, and reports it if it fails. */
  async follow<Result>(job: "install" | "build", work: Promise<Result>): Promise<Result> {
    const result = await work.catch((error: unknown) => {
      this.#failed(error, job);
      throw error;
    });
    this.endProgress();
    return result;
  }

  /** The engine records the failures of steps. One that comes before the first step is recorded here. */
  #failed(thrown: unknown, job: string): void {
    const [error] = unwindErrors(thrown);
    const isRecorded = this.errors.find({ kind: "failure" }).length > 0;
    for (const cause of isRecorded ? [] : error instanceof InputErrors ? error.problems : [error]) {
      this.errors.add({ kind: "failure", module: job, operation: `Preparing the ${job}`, cause });
    }
    if (!this.wantsJson) return;
    const { signal, log } = this.#context;
    this.result({ status: signal.aborted ? "interrupted" : "failed", error: takeFailure(thrown, log) });
  }

  [Symbol.asyncDispose](): Promise<void> {
    this.endProgress();
    return this.#scope[Symbol.asyncDispose]();
  }

  #own(handler: LogHandler & (Disposable | AsyncDisposable)): void {
    this.#add(this.#scope.use(handler));
  }

  #add(handler: LogHandler): void {
    this.#context.log.addHandler(handler);
    this.#scope.defer(() => this.#context.log.removeHandler(handler));
  }

  #warning(address: string): { onFailure: (error: unknown) => void } {
    return { onFailure: (error) => this.#context.log.warning(`cannot send to ${address}: ${describeError(error)}`) };
  }
}

/** The command as it was given, but for its consent, and with `--resume` in place of any flag that says where to start or stop. */
export function resumeCommand(args: readonly string[], { name }: CommandContext): string {
  const positioning = /^--(resume-from|pause-before)$/;
  const kept = args.filter(
    (word, index) =>
      !["--resume", "--yes"].includes(word) &&
      !positioning.test(word.replace(/=.*/s, "")) &&
      !args[index - 1]?.match(positioning),
  );
  const end = kept.includes("--") ? kept.indexOf("--") : kept.length;
  return `${process.env.SUDO_USER ? "sudo " : ""}${name} ${shellJoin(kept.toSpliced(end, 0, "--resume"))}`;
}

export function formatSteps(steps: readonly StepStatus[]): string {
  const mark = (flag: boolean): string => (flag ? "yes" : "-");
  const rows = steps.map(({ name, done, resumable, description }) => [name, mark(done), mark(resumable), description]);
  return formatTable([["STEP", "DONE", "RESUMABLE", "DESCRIPTION"], ...rows]).join("\n");
}
