import { existsSync } from "node:fs";
import { InterruptedError, unwindErrors } from "../base/errors.js";
import { temporaryFolder } from "../base/files.js";
import { Logger, type Operation } from "../base/log.js";
import type { MountedSystem } from "../base/mounted-system.js";
import { requireRoot } from "../base/privilege.js";
import { Scope } from "../base/scope.js";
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
import { ImageFile } from "../target/image-file.js";
import { DEFAULT_IMAGE_SIZE } from "../target/layout.js";
import { assemble } from "./assemble.js";
import { InstallCache } from "./cache.js";
import { requireHost } from "./host.js";
import { LOGS, SITE, TARGET } from "./keys.js";
import { type InstallPlan, planInstall } from "./plan.js";
import { readManifest } from "./read-manifest.js";
import { WorkFolder } from "./resume/work-folder.js";
import { TargetWorkspace } from "./resume/workspace.js";
import { Site } from "./site.js";
import { type PlanSummary, summarize } from "./summary.js";

export interface InstallOptions extends Operation {
  /** The image file to make. */
  readonly image: string;
  /** In bytes; 8 GiB by default. */
  readonly size?: number;
  /** Replaces an existing image, once the new one is whole. */
  readonly force?: boolean;
  /** Only plans. It needs no root and leaves nothing behind, not even in the cache. */
  readonly dryRun?: boolean;
  /** Goes on with an unfinished install of this image, if there is one. Without it, that is given up. */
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
  /** Is called when a step has failed, while the target, if there is one yet, is still as that step left it. */
  readonly onFailure?: (error: StepError, system: MountedSystem | undefined) => Promise<void>;
}

export interface InstallResult extends PlanSummary, RunResult {}

/** An install's manifest and options, once they have been checked. */
interface Request extends Omit<InstallOptions, "image"> {
  readonly document: ManifestDocument;
  readonly image: ImageFile;
  readonly work: WorkFolder;
  readonly log: Logger;
  readonly errors: ErrorService;
}

/** Installs the system that a manifest file describes, and returns the plan that it followed and the steps it took. */
export async function install(manifestFile: string, options: InstallOptions): Promise<InstallResult> {
  const request = await readRequest(manifestFile, options);
  const { work, log, signal, resume = request.resumeFrom !== undefined } = request;
  if (options.dryRun) return rehearse(request, resume);
  requireRoot("install a system");
  await requireHost(["plan", "install"]);
  const cache = options.cache === false ? undefined : new InstallCache();

  const isNew = !work.exists;
  using _lock = work.lock();
  if (!resume) work.clear();
  using logs = new LogFiles(log, { folder: work.logs, name: "install" });
  using hold = await cache?.hold(signal);
  log.progress(0, "Choosing packages");
  const plan = await planFor(request, cache?.folder ?? work.downloads).catch((error: unknown) => {
    if (isNew) work.remove();
    throw error;
  });
  if (!resume && work.holdsSteps) log.warning("an unfinished install of this image is given up");
  const result = await carryOut(request, plan, logs, cache);
  if (result.status === "completed") work.remove();

  hold?.[Symbol.dispose]();
  await cache?.prune().catch((cause: unknown) => {
    leaveToUser(request, { operation: "pruning the cache", place: cache.folder, cause });
  });
  return { ...summarize(plan), ...result };
}

/** The steps of a manifest and, if `image` has an unfinished install, which are done and can be resumed. */
export async function listSteps(manifestFile: string, options: Partial<InstallOptions> = {}): Promise<StepStatus[]> {
  const { image, signal } = options;
  if (image === undefined) return (await assemble(await readManifest(manifestFile, options), undefined, {})).list();
  const request = await readRequest(manifestFile, { ...options, image, force: true });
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

async function readRequest(manifestFile: string, options: InstallOptions): Promise<Request> {
  const { force = false, log = new Logger(), errors = new ErrorService(log), signal } = options;
  const document = await readManifest(manifestFile, { log, signal });
  for (const secret of secretsOf(document.manifest)) log.conceal(secret);
  // A bad module or an unknown step is refused before the network is used.
  (await assemble(document, undefined, {})).checkRange({ from: options.resumeFrom, pauseBefore: options.pauseBefore });
  const image = new ImageFile(options.image, force);
  return { ...options, document, image, work: new WorkFolder(image.path), log, errors };
}

async function rehearse(request: Request, resume: boolean): Promise<InstallResult> {
  const { resumeFrom: from, pauseBefore, signal, work } = request;
  await requireHost(["plan"]);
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
  const { resume, resumeFrom: from, pauseBefore, signal } = request;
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
    if (error instanceof StepError || error instanceof InterruptedError) reportDraft(request);
    throw error instanceof InterruptedError ? new InterruptedError({ hint: request.resumeHint }) : error;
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

function reportDraft(request: Request): void {
  const { image, work } = request;
  if (!existsSync(image.draft)) return;
  const remedy = `If you do not resume, delete it and ${work.path}.`;
  leaveToUser(request, { operation: "ending early", place: image.draft, cause: "the draft is kept", remedy });
}

function leaveToUser({ errors }: Request, report: Omit<ErrorReport, "kind" | "module">): void {
  errors.add({ ...report, kind: "cleanup", module: "install" });
}

function planFor(
  { document, image, size = DEFAULT_IMAGE_SIZE, log, signal }: Request,
  cache: string,
): Promise<InstallPlan> {
  return planInstall(document, { image, size, cache, log, signal });
}

/** The target is closed with `scope`. */
async function engineFor(
  request: Request,
  plan: InstallPlan,
  scope: Scope,
  options: EngineOptions = {},
): Promise<Engine> {
  const { document, image, work, log, errors } = request;
  const site = scope.use(new Site(image.draft));
  const workspace = scope.use(new TargetWorkspace());
  const engine = await assemble(document, plan, { ...options, log, errors, workspace, stateFolder: work.state });
  engine.data.set(SITE, site);
  engine.data.set(LOGS, undefined);
  return engine;
}
