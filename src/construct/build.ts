import { existsSync } from "node:fs";
import { join } from "node:path";
import { GharialError, InterruptedError } from "../base/errors.js";
import { freeSpace, makeFolders } from "../base/files.js";
import { keepHeapSmall } from "../base/heap.js";
import { requireRoot, sourceDate } from "../base/host.js";
import { Logger, type Operation } from "../base/log.js";
import { Scope } from "../base/scope.js";
import { formatSize } from "../base/size.js";
import { type Engine, type ErrorService, LogFiles, type RunResult, type StepStatus } from "../engine/index.js";
import { assemble } from "../install/assemble.js";
import { InstallCache } from "../install/cache.js";
import { explainFullDisk } from "../install/full-disk.js";
import { type Job, requireHost, softwareJobs, zfsJobs } from "../install/host.js";
import { HOST_VARIABLES, LOGS, SITE } from "../install/keys.js";
import { type InstallPlan, planInstall } from "../install/plan.js";
import { TargetWorkspace } from "../install/resume/workspace.js";
import { Site } from "../install/site.js";
import type { LoadOptions } from "../manifest/load.js";
import type { Output } from "../manifest/schema/build.js";
import { secretsOf } from "../manifest/secrets.js";
import { spaceUsedBy } from "../target/sizing.js";
import { BuildImage, filesOf } from "./finish.js";
import { BuildFolder, type Layout } from "./folder.js";
import { LockFile } from "./lock-file.js";
import { readRecipe } from "./read.js";
import { CONSTRUCTION, type Construction, type Recipe } from "./recipe.js";
import { existingRepository, signerOf } from "./repository/step.js";
import { buildSteps } from "./steps.js";

export interface BuildOptions extends Operation, LoadOptions {
  /** The folder to build in. By default the one that a constructor manifest names, or else the manifest's name. */
  readonly out?: string;
  readonly layout?: Layout;
  /** Of the disk images, in bytes; 8 GiB by default. */
  readonly size?: number;
  /** A file of package versions. It is written if it is not there, and held to if it is. */
  readonly lock?: string;
  readonly resume?: boolean;
  readonly resumeFrom?: string;
  readonly pauseBefore?: string;
  /** With false, the cache folder is neither read nor written. */
  readonly cache?: boolean;
  /** Keeps the work of a finished build, so that its later steps can be run again. */
  readonly keep?: boolean;
  readonly errors?: ErrorService;
  readonly resumeHint?: string;
}

export interface BuildResult extends RunResult {
  /** The files of each output, once the build is complete. */
  readonly outputs: readonly string[];
  readonly logs: readonly string[];
}

/** Beyond the system itself, as shares of its size. */
const ROOM: Readonly<Record<Output, number>> = {
  ...{ raw: 0, qcow2: 1.5, vmdk: 1.5, vhdx: 2, tar: 1.1 },
  ...{ iso: 2, usb: 0, netboot: 2, repository: 0.6 },
};

/** Installs the system that a manifest describes, and makes each of its outputs of that one tree. */
export async function build(manifestFile: string, options: BuildOptions = {}): Promise<BuildResult> {
  const { log = new Logger(), signal, resume = options.resumeFrom !== undefined } = options;
  const recipe = await readRecipe(manifestFile, { ...options, log });
  // Publishing has an action for every file in memory, beside all that the earlier steps left there.
  if (recipe.document.manifest.outputs.includes("repository")) keepHeapSmall();
  for (const secret of secretsOf(recipe.document.manifest)) log.conceal(secret);
  const [from, pauseBefore] = [options.resumeFrom, options.pauseBefore].map(
    (name) => recipe.aliases.get(name ?? "")?.name ?? name,
  );
  (await outline(recipe)).checkRange({ from, pauseBefore });
  const lockFile = options.lock === undefined ? undefined : new LockFile(options.lock);
  const out = folderFor(recipe, options);
  await checkBeforehand(recipe, out);

  await using scope = new Scope();
  scope.use(out.lock());
  const logs = scope.use(new LogFiles(log, { folder: out.logs, files: logNames(out) }));
  for (const notice of recipe.notices) log.warning(notice);
  if (recipe.live.rootPassword) log.conceal(recipe.live.rootPassword.text);
  const isNew = !(resume && out.hasWork);
  out.begin(resume);
  const cache = options.cache === false ? undefined : new InstallCache();
  const construction = constructionOf(recipe, out);
  const resumeHint = [`The log is ${logs.detailed.path}`, options.resumeHint].filter(Boolean).join("\n");

  let result: RunResult;
  try {
    await using work = new Scope();
    if (cache) work.use(await cache.hold(signal));
    log.progress(0, "Choosing packages");
    const engine = await prepare(construction, { ...options, log, resumeHint }, { cache, lockFile }, work).catch(
      (error: unknown) => {
        if (isNew) out.removeWork();
        throw error;
      },
    );
    engine.data.set(LOGS, logs);
    result = await engine.run({ resume, from, pauseBefore, signal, keepGoing: !recipe.settings.stopOnError });
  } catch (error) {
    if (error instanceof InterruptedError) throw new InterruptedError({ hint: options.resumeHint });
    throw explainFullDisk(error, out.media);
  }
  if (result.status !== "completed") return { ...result, outputs: [], logs: logs.paths };
  if (!options.keep) out.removeWork();
  await cache?.prune();
  const files = recipe.document.manifest.outputs.flatMap((output) => filesOf(output, construction));
  return { ...result, outputs: files.map((file) => join(out.media, file)), logs: logs.paths };
}

/** The steps of a build and, if its folder holds work, which are done and can be resumed. */
export async function listBuildSteps(manifestFile: string, options: BuildOptions = {}): Promise<StepStatus[]> {
  const recipe = await readRecipe(manifestFile, options);
  const out = folderFor(recipe, options);
  if (!out.hasWork) return (await outline(recipe)).list();
  requireRoot("look into a build");
  await using scope = new Scope();
  scope.use(out.lock());
  const cache = options.cache === false ? undefined : new InstallCache();
  if (cache) scope.use(await cache.hold(options.signal));
  const lockFile = options.lock !== undefined && existsSync(options.lock) ? new LockFile(options.lock) : undefined;
  return await (await prepare(constructionOf(recipe, out), options, { cache, lockFile }, scope)).list(options.signal);
}

/** An engine that can only name the steps. */
function outline(recipe: Recipe): Promise<Engine> {
  const noImage = (): never => {
    throw new Error("an outline runs no step");
  };
  return assemble(recipe.document, undefined, {}, buildSteps(recipe, noImage));
}

function folderFor({ document, folder }: Recipe, { out, layout }: BuildOptions): BuildFolder {
  return new BuildFolder(out ?? folder ?? document.manifest.name, layout);
}

async function checkBeforehand(recipe: Recipe, out: BuildFolder): Promise<void> {
  const { outputs } = recipe.document.manifest;
  const has = (...some: Output[]): boolean => some.some((output) => outputs.includes(output));
  sourceDate();
  if (has("repository")) {
    signerOf(recipe);
    existingRepository(out);
  }
  requireRoot("build a system");
  const jobs: (Job | false)[] = [
    has("qcow2", "vmdk", "vhdx") && "convert",
    has("iso", "usb", "netboot") && "live",
    has("iso", "usb") && "iso",
  ];
  await requireHost([...softwareJobs(recipe.document.manifest), "install", ...jobs.filter((job) => job !== false)]);
}

function constructionOf(recipe: Recipe, out: BuildFolder): Construction {
  const { name = recipe.document.manifest.name, timestamp } = recipe.settings;
  const date = sourceDate();
  const time = date === undefined ? out.started : new Date(date * 1000);
  const stamp = localTime(out.started).slice(5, 16).replace(/\D/g, "-");
  return { ...recipe, out, time, name: timestamp ? `${name}-${stamp}` : name };
}

/** Plans the build, and returns the engine that carries it out. The system is closed with `scope`. */
async function prepare(
  construction: Construction,
  { log = new Logger(), signal, size, errors, resumeHint }: BuildOptions,
  { cache, lockFile }: { readonly cache: InstallCache | undefined; readonly lockFile: LockFile | undefined },
  scope: Scope,
): Promise<Engine> {
  const { document, out } = construction;
  const destination = new BuildImage(out.inWork("system.img"), { size });
  makeFolders(destination.workFolder);
  const downloads = cache?.folder ?? out.inWork("downloads");
  const plan = await planInstall(document, { destination, cache: downloads, held: lockFile?.held, log, signal });
  for (const notice of plan.target.notices) log.warning(notice);
  checkRoom(plan, out);
  await requireHost(await zfsJobs(plan));
  await plan.poolAccess.gather({ log, signal });
  lockFile?.settle(plan.transfers, log);

  const site = scope.use(new Site(plan));
  const workspace = scope.use(new TargetWorkspace());
  const settings = { log, errors, workspace, resumeHint, stepCache: cache?.steps, stateFolder: out.inWork("state") };
  const engine = await assemble(
    document,
    plan,
    settings,
    buildSteps(construction, () => destination),
  );
  engine.data.set(SITE, site);
  engine.data.set(LOGS, undefined);
  engine.data.set(CONSTRUCTION, construction);
  engine.data.set(HOST_VARIABLES, { GHARIAL_OUT: out.media, GHARIAL_WORK: out.work });
  return engine;
}

function checkRoom({ document, installedSize }: InstallPlan, out: BuildFolder): void {
  const shares = document.manifest.outputs.reduce((sum, output) => sum + ROOM[output], 0);
  const isInstalled = existsSync(out.inWork("state"));
  const [needed, free] = [installedSize * shares + (isInstalled ? 0 : spaceUsedBy(installedSize)), freeSpace(out.work)];
  if (free >= needed) return;
  const message = `${out.path} has ${formatSize(free)} free, and the build needs about ${formatSize(needed)} there`;
  throw new GharialError("no-space", message, { hint: "Free some space, or build in another folder." });
}

/** Caiman's names. A second run within the minute gets a number. */
function logNames({ logs }: BuildFolder): { simple: string; detailed: string } {
  const minute = localTime(new Date()).slice(0, 16).replace("T", ".");
  for (let run = 1; ; run++) {
    const stamp = run === 1 ? minute : `${minute}.${run}`;
    const names = { simple: `simple-log.${stamp}`, detailed: `detail-log.${stamp}` };
    if (!existsSync(join(logs, names.simple))) return names;
  }
}

function localTime(date: Date): string {
  return new Date(date.getTime() - date.getTimezoneOffset() * 60_000).toISOString();
}
