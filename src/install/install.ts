import { InterruptedError, unwindErrors } from "../base/errors.js";
import { temporaryFolder } from "../base/files.js";
import { requireRoot } from "../base/host.js";
import { Logger } from "../base/log.js";
import type { MountedSystem } from "../base/sandbox.js";
import { Scope } from "../base/scope.js";
import { phrase, warn } from "../dialogue/phrase.js";
import {
  type Engine,
  type EngineOptions,
  type ErrorReport,
  ErrorService,
  LogFiles,
  type RunResult,
  StepError,
  type StepStatus,
} from "../engine/index.js";
import type { ManifestDocument } from "../manifest/document.js";
import { secretsOf } from "../manifest/secrets.js";
import { closeAbandonedPools } from "../storage/backends.js";
import type { Destination } from "../target/destination.js";
import { assemble } from "./assemble.js";
import { InstallCache } from "./cache.js";
import { type DestinationOptions, destinationFor, requireBootable, requireConsent } from "./destination.js";
import { explainFullDisk } from "./full-disk.js";
import { type Job, requireHost, softwareJobs, zfsJobs } from "./host.js";
import { LOGS, SITE, TARGET } from "./keys.js";
import { type InstallPlan, planInstall } from "./plan.js";
import { type ReadOptions, readManifest } from "./read-manifest.js";
import { WorkFolder } from "./resume/work-folder.js";
import { TargetWorkspace } from "./resume/workspace.js";
import { Site } from "./site.js";
import { type PlanSummary, summarize } from "./summary.js";

export interface InstallOptions extends DestinationOptions, ReadOptions {
  /** Only plans. For an image it needs no root. It leaves nothing behind, not even in the cache. */
  readonly dryRun?: boolean;
  /** Goes on with an unfinished install of this image or these disks, if there is one. Without it, that is given up. */
  readonly resume?: boolean;
  /** Like `resume`, but first undoes this step and those after it. */
  readonly resumeFrom?: string;
  readonly pauseBefore?: string;
  /** Of the encrypted pools, that name no file, in place of a question. */
  readonly passphrase?: string;
  /** With false, the cache folder is neither read nor written. */
  readonly cache?: boolean;
  /** Is told of each failure, repair and clean-up that is still needed. */
  readonly errors?: ErrorService;
  /** Ends the message of a failure or an interruption: how the user can resume. */
  readonly resumeHint?: string;
  /** Is called when a step has failed, while the target, if there is one yet, is still as that step left it. */
  readonly onFailure?: (error: StepError, system: MountedSystem | undefined) => Promise<void>;
}

export interface InstallResult extends PlanSummary, RunResult {}

/** An install's manifest and options, once they have been checked. */
interface Request extends InstallOptions {
  readonly document: ManifestDocument;
  readonly destination: Destination;
  readonly work: WorkFolder;
  readonly log: Logger;
  readonly errors: ErrorService;
}

/** Installs the system that a manifest describes, and returns the plan that it followed and the steps it took. */
export async function install(manifest: string | ManifestDocument, options: InstallOptions): Promise<InstallResult> {
  const request = await readRequest(manifest, options);
  const { work, log, signal, resume = request.resumeFrom !== undefined } = request;
  if (options.dryRun) return dryRun(request, resume);
  requireRoot("install a system");
  await requireHost(["install", ...jobsOf(request)]);
  const cache = options.cache === false ? undefined : new InstallCache();

  const isNew = !work.exists;
  using _lock = work.lock();
  await closeAbandonedPools({ log });
  if (!resume) work.clear();
  using logs = new LogFiles(log, { folder: work.logs, name: "install" });
  using hold = await cache?.hold(signal);
  log.progress(0, "Choosing packages");
  const plan = await agreedPlan(request, cache?.folder ?? work.downloads).catch((error: unknown) => {
    if (isNew) work.remove();
    throw error;
  });
  if (!resume && work.holdsSteps) warn(log, phrase("installGivenUp", { name: request.destination.name }));
  if (!resume) work.forgetDisks();
  const result = await carryOut(request, plan, logs, cache);
  if (result.status === "completed") work.remove();

  hold?.[Symbol.dispose]();
  await cache?.prune().catch((cause: unknown) => {
    leaveToUser(request, { operation: "pruning the cache", place: cache.folder, cause });
  });
  return { ...summarize(plan), ...result };
}

/** The steps of a manifest and, if the image or the disks have an unfinished install, which are done and can be resumed. */
export async function listSteps(manifestFile: string, options: InstallOptions = {}): Promise<StepStatus[]> {
  const { image, disks, signal } = options;
  if (image === undefined && disks === undefined)
    return (await assemble(await readManifest(manifestFile, options), undefined, {})).list();
  const request = await readRequest(manifestFile, { ...options, force: image !== undefined, resume: true });
  const { document, work } = request;
  if (!work.exists) return (await assemble(document, undefined, {})).list();
  requireRoot("look into an unfinished install");
  await using scope = new Scope();
  scope.use(work.lock());
  const cache = options.cache === false ? undefined : new InstallCache();
  if (cache) scope.use(await cache.hold(signal));
  const plan = await planFor(request, cache?.folder ?? work.downloads);
  return await (await engineFor(request, plan, scope)).list(signal);
}

async function readRequest(manifest: string | ManifestDocument, options: InstallOptions): Promise<Request> {
  const { log = new Logger(), errors = new ErrorService(log) } = options;
  const document = await readManifest(manifest, { ...options, log });
  for (const secret of secretsOf(document.manifest)) log.conceal(secret);
  // A bad module or an unknown step is refused before the network is used.
  (await assemble(document, undefined, {})).checkRange({ from: options.resumeFrom, pauseBefore: options.pauseBefore });
  const destination = destinationFor(document, {
    ...options,
    resume: options.resume ?? options.resumeFrom !== undefined,
  });
  return { ...options, document, destination, work: new WorkFolder(destination), log, errors };
}

async function dryRun(request: Request, resume: boolean): Promise<InstallResult> {
  const { resumeFrom: from, pauseBefore, signal, work } = request;
  await requireHost(jobsOf(request));
  await using scope = new Scope();
  if (resume && work.exists) {
    requireRoot("look into an unfinished install");
    scope.use(work.lock());
  }
  const plan = await planFor(request, scope.use(temporaryFolder()).path);
  const engine = await engineFor(request, plan, scope);
  return { ...summarize(plan), ...(await engine.run({ dryRun: true, resume, from, pauseBefore, signal })) };
}

async function carryOut(request: Request, plan: InstallPlan, logs: LogFiles, cache?: InstallCache): Promise<RunResult> {
  const { destination, resume, resumeFrom: from, pauseBefore, signal } = request;
  const resumeHint = [`The log is ${logs.detailed.path}`, request.resumeHint].filter(Boolean).join("\n");
  try {
    await using scope = new Scope();
    const engine = await engineFor(request, plan, scope, { stepCache: cache?.steps, resumeHint });
    engine.data.set(LOGS, logs);
    return await engine.run({ resume, from, pauseBefore, signal }).catch(async (error: unknown) => {
      if (error instanceof StepError) await showFailure(error, engine, request);
      throw error;
    });
  } catch (thrown) {
    const [error, ...duringCleanup] = unwindErrors(thrown);
    for (const cause of duringCleanup) leaveToUser(request, { operation: "closing the target", cause });
    if (error instanceof StepError || error instanceof InterruptedError) reportLeftover(request);
    if (error instanceof InterruptedError) throw new InterruptedError({ hint: request.resumeHint });
    throw destination.kind === "image" ? explainFullDisk(error, destination.name) : error;
  }
}

/** Nothing that goes wrong here may take the place of the failure. */
async function showFailure(error: StepError, { data, log }: Engine, request: Request): Promise<void> {
  if (!request.onFailure) return;
  try {
    const site = data.has(TARGET) ? await data.get(SITE).open(data.get(TARGET), { log }) : undefined;
    await request.onFailure(error, site?.system);
  } catch (cause) {
    leaveToUser(request, { operation: "looking into the target", cause });
  }
}

function jobsOf({ document, destination }: Request): Job[] {
  return [...softwareJobs(document.manifest), ...(destination.kind === "disks" ? (["disks"] as const) : [])];
}

function reportLeftover(request: Request): void {
  const leftover = request.destination.leftover();
  if (leftover) leaveToUser(request, { operation: "ending early", ...leftover });
}

function leaveToUser({ errors }: Request, report: Omit<ErrorReport, "kind" | "module">): void {
  errors.add({ ...report, kind: "cleanup", module: "install" });
}

function planFor({ document, destination, zones, log, signal }: Request, cache: string): Promise<InstallPlan> {
  return planInstall(document, { destination, cache, zones, log, signal });
}

async function agreedPlan(request: Request, cache: string): Promise<InstallPlan> {
  const plan = await planFor(request, cache);
  requireBootable(plan);
  await requireHost(await zfsJobs(plan));
  for (const notice of plan.target.notices) request.log.warning(notice);
  await plan.poolAccess.gather(request);
  await requireConsent(plan, request);
  return plan;
}

/** The target is closed with `scope`. */
async function engineFor(
  request: Request,
  plan: InstallPlan,
  scope: Scope,
  options: EngineOptions = {},
): Promise<Engine> {
  const { document, work, log, errors } = request;
  const site = scope.use(new Site(plan));
  const workspace = scope.use(new TargetWorkspace());
  const engine = await assemble(document, plan, { ...options, log, errors, workspace, stateFolder: work.state });
  engine.data.set(SITE, site);
  engine.data.set(LOGS, undefined);
  return engine;
}
