import { existsSync } from "node:fs";
import { join } from "node:path";
import { GharialError } from "../base/errors.js";
import { freeSpace, makeFolders } from "../base/files.js";
import { keepHeapSmall } from "../base/heap.js";
import { requireRoot, sourceDate } from "../base/host.js";
import { Logger } from "../base/log.js";
import { formatSize } from "../base/size.js";
import type { RunResult, StepStatus } from "../engine/index.js";
import { type Job, requireHost, softwareJobs } from "../install/host.js";
import { assemble, type JobDefinition, type JobOptions, JobRunner } from "../install/job.js";
import type { NewKeys } from "../install/pool-access.js";
import { type InstallPlan, planInstall } from "../install/plan.js";
import { installSteps } from "../install/steps/index.js";
import type { LoadOptions } from "../manifest/load.js";
import type { Output, OutputStep } from "../manifest/schema/build.js";
import { secretsOf } from "../manifest/secrets.js";
import { spaceUsedBy } from "../target/sizing.js";
import { BuildImage, filesOf, finishBuild } from "./finish.js";
import { BuildFolder, type Layout, localTime } from "./folder.js";
import { liveFilesStep, liveSetupStep } from "./live/files.js";
import { liveInitramfsStep, liveRootStep } from "./live/images.js";
import { isoStep, liveMenuStep, usbStep } from "./live/iso.js";
import { netbootStep } from "./live/netboot.js";
import { LockFile } from "./lock-file.js";
import { packagesStep } from "./packages.js";
import { readRecipe } from "./read.js";
import type { BuildServices, Construction, ConstructionStep, Recipe } from "./recipe.js";
import { existingRepository, repositoryStep, signerOf } from "./repository/step.js";
import { tarStep } from "./tar.js";

export interface BuildOptions extends JobOptions, LoadOptions {
  /** The folder to build in. By default the one that a constructor manifest names, or else the manifest's name. */
  readonly out?: string;
  readonly layout?: Layout;
  /** Of the disk images, in bytes; 8 GiB by default. */
  readonly size?: number;
  /** A file of package versions. It is written if it is not there, and held to if it is. */
  readonly lock?: string;
  /** Keeps the work of a finished build, so that its later steps can be run again. */
  readonly keep?: boolean;
}

export interface BuildResult extends RunResult {
  /** The files of each output, once the build is complete. */
  readonly outputs: readonly string[];
  readonly logs: readonly string[];
  /** Of an encrypted system, if this run has finished installing it. */
  readonly keys?: NewKeys;
}

const STEPS_OF_OUTPUTS: Readonly<Record<OutputStep, ConstructionStep>> = {
  packages: packagesStep,
  tar: tarStep,
  repository: repositoryStep,
  "live-files": liveFilesStep,
  "live-setup": liveSetupStep,
  "live-initramfs": liveInitramfsStep,
  "live-menu": liveMenuStep,
  "live-root": liveRootStep,
  iso: isoStep,
  usb: usbStep,
  netboot: netbootStep,
};

/** Beyond the system itself, as shares of its size. */
const ROOM: Readonly<Record<Output, number>> = {
  raw: 0,
  qcow2: 1.5,
  vmdk: 1.5,
  vhdx: 2,
  tar: 1.1,
  iso: 2,
  usb: 0,
  netboot: 2,
  repository: 0.6,
};

/** Installs the system that a manifest describes, and makes each of its outputs of that one tree. */
export async function build(manifestFile: string, options: BuildOptions = {}): Promise<BuildResult> {
  const { log = new Logger() } = options;
  const recipe = await readRecipe(manifestFile, { ...options, log });
  const { manifest } = recipe.document;
  // Publishing has an action for every file in memory, beside all that the earlier steps left there.
  if (manifest.outputs.includes("repository")) keepHeapSmall();
  for (const secret of secretsOf(manifest)) log.conceal(secret);
  if (recipe.live.rootPassword) log.conceal(recipe.live.rootPassword.text);
  const aliasOf = (name?: string): string | undefined => name && (recipe.aliases.get(name)?.name ?? name);
  const resumeFrom = aliasOf(options.resumeFrom);
  const pauseBefore = aliasOf(options.pauseBefore);
  const out = folderFor(recipe, options);
  const job = buildJob(recipe, out, { ...options, log });
  (await assemble(job)).checkRange({ from: resumeFrom, pauseBefore });
  await checkBeforehand(recipe, out);

  const keepGoing = !recipe.settings.stopOnError;
  const runner = new JobRunner(job, { ...options, log, resumeFrom, pauseBefore, keepGoing });
  const { planned, result, logs } = await runner.run();
  const outputs = result.status === "completed" ? manifest.outputs : [];
  const files = outputs.flatMap((output) => filesOf(output, planned.construction));
  return {
    ...result,
    outputs: files.map((file) => join(out.media, file)),
    logs,
    keys: planned.plan.poolAccess.newKeys,
  };
}

/** The steps of a build and, if its folder holds work, which are done and can be resumed. */
export async function listBuildSteps(manifestFile: string, options: BuildOptions = {}): Promise<StepStatus[]> {
  const recipe = await readRecipe(manifestFile, options);
  const lock = options.lock !== undefined && existsSync(options.lock) ? options.lock : undefined;
  return new JobRunner(buildJob(recipe, folderFor(recipe, options), { ...options, lock }), options).list();
}

function buildJob(
  recipe: Recipe,
  out: BuildFolder,
  { lock, size, askPassphrase, log, signal }: BuildOptions,
): JobDefinition<Omit<BuildServices, "target">> {
  const { document, notices } = recipe;
  const lockFile = lock === undefined ? undefined : new LockFile(lock);
  return {
    kind: "build",
    document,
    steps: buildSteps(recipe),
    work: out,
    output: out.media,
    notices,
    async plan(cache) {
      const destination = new BuildImage(out.inWork("system.img"), { size });
      makeFolders(destination.workFolder);
      return {
        construction: constructionOf(recipe, out, destination.draft),
        plan: await planInstall(document, { destination, cache, held: lockFile?.held, askPassphrase, log, signal }),
        hostVariables: { GHARIAL_OUT: out.media, GHARIAL_WORK: out.work },
      };
    },
    check: (plan) => checkRoom(plan, out),
    approve: ({ transfers }) => lockFile?.enforce(transfers, log),
  };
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

function constructionOf(recipe: Recipe, out: BuildFolder, disk: string): Construction {
  const { name = recipe.document.manifest.name, timestamp } = recipe.settings;
  const date = sourceDate();
  const time = date === undefined ? out.started : new Date(date * 1000);
  const stamp = localTime(out.started).slice(5, 16).replace(/\D/g, "-");
  return { ...recipe, out, disk, time, name: timestamp ? `${name}-${stamp}` : name };
}

function checkRoom({ document, installedSize }: InstallPlan, out: BuildFolder): void {
  const shares = document.manifest.outputs.reduce((sum, output) => sum + ROOM[output], 0);
  const isInstalled = existsSync(out.state);
  const needed = installedSize * shares + (isInstalled ? 0 : spaceUsedBy(installedSize));
  const free = freeSpace(out.work);
  if (free >= needed) return;
  const message = `${out.path} has ${formatSize(free)} free, and the build needs about ${formatSize(needed)} there`;
  throw new GharialError("no-space", message, { hint: "Free some space, or build in another folder." });
}

/** An install's steps and those of the outputs, with the names that a constructor manifest gives them. */
function buildSteps(recipe: Recipe): Map<string, ConstructionStep> {
  const steps = new Map<string, ConstructionStep>(installSteps(recipe.document.manifest));
  for (const [name, step] of Object.entries(STEPS_OF_OUTPUTS)) steps.set(name, step);
  steps.set("finish", finishBuild(recipe));
  for (const [name, step] of steps) {
    const alias = recipe.aliases.get(name);
    if (!alias) continue;
    const description = alias.description ?? step.description;
    steps.set(name, { ...step, cacheName: step.cacheName ?? name, name: alias.name, description });
  }
  return steps;
}
