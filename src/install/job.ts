// The one runner for installs and builds: it locks, logs, plans, runs the steps and cleans up.
import { GharialError, InterruptedError, unwindErrors } from "../base/errors.js";
import { freeSpace, temporaryFolder } from "../base/files.js";
import { requireRoot } from "../base/host.js";
import { Logger, type Operation } from "../base/log.js";
import { required } from "../base/parse.js";
import { MountedSystem } from "../base/sandbox.js";
import { Scope } from "../base/scope.js";
import { MiB } from "../base/size.js";
import type { PassphrasePrompt } from "../block/passphrase.js";
import { isEarlyBootFile } from "../configure/files.js";
import {
  type Checkpoint,
  Engine,
  type EngineOptions,
  type ErrorReport,
  ErrorService,
  LogFiles,
  type RunOptions,
  type RunResult,
  StepError,
  type StepStatus,
} from "../engine/index.js";
import type { ManifestDocument } from "../manifest/document.js";
import { isSecretFile } from "../manifest/secrets.js";
import { closeAbandonedPools } from "../storage/backends.js";
import { InstallCache } from "./cache.js";
import { keysReadAt, placeSteps } from "./custom/placement.js";
import { registerCustomStep } from "./custom/step.js";
import { poolJobs, requireHost } from "./host.js";
import { addManifest } from "./manifest-data.js";
import { OpenTarget, TARGET } from "./open-target.js";
import type { InstallPlan } from "./plan.js";
import type { KeyOptions } from "./pool-access.js";
import { findSecretIn, TargetWorkspace } from "./resume/workspace.js";
import { bindStep, type InstallServices, type JobStep } from "./steps/step.js";
import { transferStepName } from "./steps/transfer.js";

/** What planning adds to the services of a job's steps. A job may add more. */
type Planned = Pick<InstallServices, "plan" | "hostVariables">;

/** What a job does, as far as that is known before it is planned. */
export interface JobOutline<Services> {
  /** An install leaves out the steps that belong to outputs. */
  readonly kind: "install" | "build";
  readonly document: ManifestDocument;
  /** The installer's steps with those that the job adds or replaces, by the names that a manifest uses for them. */
  readonly steps: ReadonlyMap<string, JobStep<Services>>;
}

/** What one kind of job gives the runner. */
export interface JobDefinition<Own extends Planned> extends JobOutline<Own & InstallServices> {
  readonly work: JobFolder;
  /** The file or folder that the job fills, to be named if its file system is full. */
  readonly output?: string;
  /** Warnings that belong in the job's log files. */
  readonly notices?: readonly string[];
  /** Decides all that the job will do, and writes nothing but `downloads`. */
  plan(downloads: string): Promise<Own>;
  /** Throws if the plan cannot work here. It is called before any question is asked. */
  check(plan: InstallPlan): void;
  /** The last call before the steps run. It throws to stop the job. */
  approve(plan: InstallPlan): Promise<void> | void;
}

/** Where an unfinished job keeps what it goes on from. */
export interface JobFolder {
  /** Holds the engine's record of each step. */
  readonly state: string;
  /** Stands in for the cache, when the cache must not be used. */
  readonly downloads: string;
  readonly hasWork: boolean;
  lock(): Disposable;
  /** Readies the locked folder for a run, and returns whether it still holds work of an earlier run. */
  begin(resume: boolean): boolean;
  openLogs(log: Logger): LogFiles;
  removeWork(): void;
}

/** The options that an install and a build have in common. */
export interface JobOptions extends Operation {
  /** Goes on with unfinished work in the same place, if there is any. Without it, that work is given up. */
  readonly resume?: boolean;
  /** Like `resume`, but first undoes this step and those after it. */
  readonly resumeFrom?: string;
  readonly pauseBefore?: string;
  /** With false, the cache folder is neither read nor written. */
  readonly cache?: boolean;
  /** Is told of each failure, repair and clean-up that is still needed. */
  readonly errors?: ErrorService;
  /** Ends the message of a failure or an interruption: how the user can resume. */
  readonly resumeHint?: string;
  /** Asks for the passphrase of an encrypted pool, if nothing else gives it. */
  readonly askPassphrase?: PassphrasePrompt;
}

export interface TargetOptions extends KeyOptions {
  /** Is called when a step has failed, while the target, if there is one yet, is still as that step left it. */
  readonly onFailure?: (error: StepError, system: MountedSystem | undefined) => Promise<void>;
}

interface RunnerOptions extends JobOptions, TargetOptions, Pick<RunOptions, "keepGoing"> {
  /** Keeps the work of a job that has completed. */
  readonly keep?: boolean;
}

interface JobResult<Own> {
  readonly planned: Own;
  readonly result: RunResult;
}

const UNFINISHED = { install: "an unfinished install", build: "a build" };
/** A file system may refuse writes while it still counts a little as free. */
const AS_GOOD_AS_FULL = 16 * MiB;

export function isResuming({ resume, resumeFrom }: JobOptions): boolean {
  return resume ?? resumeFrom !== undefined;
}

export class JobRunner<Own extends Planned> {
  readonly #log: Logger;
  readonly #errors: ErrorService;
  readonly #runOptions: RunOptions;

  constructor(
    private readonly job: JobDefinition<Own>,
    private readonly options: RunnerOptions,
  ) {
    const { log = new Logger(), errors = new ErrorService(log), resumeFrom, pauseBefore, keepGoing, signal } = options;
    this.#log = log;
    this.#errors = errors;
    this.#runOptions = { resume: isResuming(options), from: resumeFrom, pauseBefore, keepGoing, signal };
  }

  async run(): Promise<JobResult<Own> & { readonly logs: readonly string[] }> {
    const { work, notices = [] } = this.job;
    const log = this.#log;
    const cache = this.#openCache();
    using _lock = work.lock();
    await closeAbandonedPools({ log });
    const holdsEarlierWork = work.begin(isResuming(this.options));
    using logs = work.openLogs(log);
    for (const notice of notices) log.warning(notice);
    using hold = await cache?.hold(this.options.signal);
    log.progress(0, "Choosing packages");
    const planned = await this.#approvedPlan(cache?.folder ?? work.downloads).catch((error: unknown) => {
      if (!holdsEarlierWork) work.removeWork();
      throw error;
    });
    const result = await this.#runSteps(planned, logs, cache);
    if (result.status === "completed" && !this.options.keep) work.removeWork();

    hold?.[Symbol.dispose]();
    await cache?.prune().catch((cause: unknown) => {
      this.#leaveToUser({ operation: "pruning the cache", place: cache.folder, cause });
    });
    return { planned, result, logs: logs.paths };
  }

  /** Plans in a temporary folder, so that not even the cache changes. */
  async dryRun(): Promise<JobResult<Own>> {
    await using scope = new Scope();
    if (isResuming(this.options) && this.job.work.hasWork) scope.use(this.#lockToInspect());
    const planned = await this.job.plan(scope.use(temporaryFolder()).path);
    const { engine } = await this.#assemble(planned, scope);
    return { planned, result: await engine.run({ ...this.#runOptions, dryRun: true }) };
  }

  /** The steps and, if the job's folder holds work, which are done and can be resumed. */
  async list(): Promise<StepStatus[]> {
    const { job, options } = this;
    if (!job.work.hasWork) return (await assemble(job)).list();
    await using scope = new Scope();
    scope.use(this.#lockToInspect());
    const cache = this.#openCache();
    if (cache) scope.use(await cache.hold(options.signal));
    const { engine } = await this.#assemble(await job.plan(cache?.folder ?? job.work.downloads), scope);
    return await engine.list(options.signal);
  }

  #openCache(): InstallCache | undefined {
    return this.options.cache === false ? undefined : new InstallCache();
  }

  #lockToInspect(): Disposable {
    requireRoot(`look into ${UNFINISHED[this.job.kind]}`);
    return this.job.work.lock();
  }

  async #approvedPlan(downloads: string): Promise<Own> {
    const { passphrase, showsRecoveryKey, signal } = this.options;
    const planned = await this.job.plan(downloads);
    const { plan } = planned;
    this.job.check(plan);
    await requireHost(await poolJobs(plan));
    for (const notice of plan.target.notices) this.#log.warning(notice);
    await plan.poolAccess.gather({ passphrase, showsRecoveryKey, log: this.#log, signal });
    await this.job.approve(plan);
    return planned;
  }

  async #runSteps(planned: Own, logs: LogFiles, cache: InstallCache | undefined): Promise<RunResult> {
    const resumeHint = [`The log is ${logs.detailed.path}`, this.options.resumeHint].filter(Boolean).join("\n");
    try {
      await using scope = new Scope();
      const options = { stepCache: cache?.steps, resumeHint };
      const { engine, target } = await this.#assemble({ ...planned, logs }, scope, options);
      return await engine.run(this.#runOptions).catch(async (error: unknown) => {
        if (error instanceof StepError) await this.#showFailure(error, engine, target);
        throw error;
      });
    } catch (thrown) {
      const [error, ...duringCleanup] = unwindErrors(thrown);
      for (const cause of duringCleanup) this.#leaveToUser({ operation: "closing the target", cause });
      if (!(error instanceof StepError || error instanceof InterruptedError)) throw error;
      const leftover = planned.plan.destination.leftover();
      if (leftover) this.#leaveToUser({ operation: "ending early", ...leftover });
      if (error instanceof InterruptedError) throw new InterruptedError({ hint: this.options.resumeHint });
      throw explainFullDisk(error, this.job.output);
    }
  }

  /** The target is closed with `scope`. */
  async #assemble(
    planned: Own,
    scope: Scope,
    options: EngineOptions = {},
  ): Promise<{ engine: Engine; target: OpenTarget }> {
    const target = scope.use(new OpenTarget(planned.plan));
    const workspace = scope.use(new TargetWorkspace(planned.plan, target));
    const settings = { ...options, log: this.#log, errors: this.#errors, workspace, stateFolder: this.job.work.state };
    return { engine: await assemble(this.job, { ...planned, target }, settings), target };
  }

  /** Nothing that goes wrong here may take the place of the step's failure. */
  async #showFailure(error: StepError, { data, log }: Engine, target: OpenTarget): Promise<void> {
    const { onFailure } = this.options;
    if (!onFailure) return;
    try {
      const mounted = data.has(TARGET) ? await target.open({ data, log }) : undefined;
      await onFailure(error, mounted?.system);
    } catch (cause) {
      this.#leaveToUser({ operation: "looking into the target", cause });
    }
  }

  #leaveToUser(report: Omit<ErrorReport, "kind" | "module">): void {
    this.#errors.add({ ...report, kind: "cleanup", module: this.job.kind });
  }
}

/** An image is sparse. When the disk beneath it fills up, the file systems in it see only I/O errors. */
function explainFullDisk(error: StepError, place: string | undefined): StepError {
  if (place === undefined || freeSpace(place) >= AS_GOOD_AS_FULL) return error;
  const details = { cause: error.cause, hint: "Make room there." };
  const cause = new GharialError("no-space", `the file system that holds ${place} is full`, details);
  return new StepError(error.steps, cause, error.hint);
}

/** An engine with the job's steps and the manifest's. Without services it can only list them. */
export async function assemble<Services extends InstallServices>(
  { kind, document, steps }: JobOutline<Services>,
  services?: Services,
  options: EngineOptions = {},
): Promise<Engine> {
  const { manifest } = document;
  const engine = new Engine({ ...options, name: manifest.name });
  addManifest(engine.data, manifest);
  const secrets = options.stepCache ? await secretsByStep(document) : new Map<string, string>();
  const placement = placeSteps(document);
  for (const name of placement.order.filter((one) => kind === "build" || !placement.buildOnly.includes(one))) {
    const stage = placement.stageOf(name);
    const custom = manifest.checkpoints.find((step) => step.name === name);
    if (custom) await registerCustomStep(engine, custom, stage, document, services);
    else {
      const step = bindStep(required(steps.get(name), `the step ${name}`), services);
      engine.register(unlessSecret({ ...step, reads: keysReadAt(stage) }, secrets.get(name), engine.log));
    }
  }
  return engine;
}

/** For each step that would be cached but writes one of the user's secrets, the path of one. */
async function secretsByStep(document: ManifestDocument): Promise<Map<string, string>> {
  const { manifest } = document;
  const secrets = new Map<string, string>();
  for (const [index, entry] of manifest.software.entries()) {
    const path = entry.type === "cpio" ? await findSecretIn(entry, document) : undefined;
    if (path !== undefined) secrets.set(transferStepName(manifest, index), path);
  }
  const early = manifest.system.files.filter(isEarlyBootFile).find(isSecretFile);
  return early ? secrets.set("initramfs", early.path) : secrets;
}

function unlessSecret(step: Checkpoint, secret: string | undefined, log: Logger): Checkpoint {
  if (secret === undefined) return step;
  log.info(`step "${step.name}" is not cached, nor any after it: ${secret} may be a secret`);
  return { ...step, cache: "never" };
}
