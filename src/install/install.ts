import { GharialError, InputError } from "../base/errors.js";
import { requireRoot } from "../base/host.js";
import { Logger } from "../base/log.js";
import { phrase, warn } from "../dialogue/phrase.js";
import type { RunResult, StepStatus } from "../engine/index.js";
import type { ManifestDocument } from "../manifest/document.js";
import { secretsOf } from "../manifest/secrets.js";
import { BACKENDS } from "../storage/backends.js";
import type { Destination } from "../target/destination.js";
import { enforcesSecureBoot } from "../target/discovery/sysfs.js";
import { type DiskOptions, DiskSet } from "../target/disk-set.js";
import { ImageFile, type ImageOptions } from "../target/image-file.js";
import { rootOf } from "../target/plan.js";
import { rootPoolOf } from "../target/pools.js";
import { type Job, requireHost, softwareJobs } from "./host.js";
import {
  assemble,
  isResuming,
  type JobDefinition,
  type JobOptions,
  type JobOutline,
  JobRunner,
  type TargetOptions,
} from "./job.js";
import { type InstallPlan, planInstall } from "./plan.js";
import type { NewKeys } from "./pool-access.js";
import { type ReadOptions, readManifest } from "./read-manifest.js";
import { WorkFolder } from "./resume/work-folder.js";
import { installSteps } from "./steps/index.js";
import type { InstallServices } from "./steps/step.js";
import { type PlanSummary, summarize } from "./summary.js";

export interface InstallOptions extends ImageOptions, DiskOptions, ReadOptions, JobOptions, TargetOptions {
  /** The image file to make. Without it, the install goes onto this machine's disks. */
  readonly image?: string;
  /** Is shown the plan, and must agree, before anything is written to a disk. An image needs none. */
  readonly confirm?: (plan: PlanSummary) => boolean | Promise<boolean>;
  /** Only plans. For an image it needs no root. It leaves nothing behind, not even in the cache. */
  readonly dryRun?: boolean;
}

export interface InstallResult extends PlanSummary, RunResult {
  /** Of an encrypted system, once it is installed. */
  readonly keys?: NewKeys;
}

/** Installs the system that a manifest describes, and returns the plan that it followed and the steps it took. */
export async function install(manifest: string | ManifestDocument, options: InstallOptions): Promise<InstallResult> {
  const { runner, hostJobs } = await prepare(manifest, options);
  if (!options.dryRun) requireRoot("install a system");
  await requireHost(options.dryRun ? hostJobs : ["install", ...hostJobs]);
  const { planned, result } = await (options.dryRun ? runner.dryRun() : runner.run());
  return { ...summarize(planned.plan), ...result, keys: planned.plan.poolAccess.newKeys };
}

/** The steps of a manifest and, if the image or the disks have an unfinished install, which are done and can be resumed. */
export async function listSteps(manifestFile: string, options: InstallOptions = {}): Promise<StepStatus[]> {
  const { image, disks } = options;
  if (image === undefined && disks === undefined) {
    return (await assemble(installOutline(await readManifest(manifestFile, options)))).list();
  }
  const { runner } = await prepare(manifestFile, { ...options, force: image !== undefined, resume: true });
  return runner.list();
}

export function installOutline(document: ManifestDocument): JobOutline<InstallServices> {
  return { kind: "install", document, steps: installSteps(document.manifest) };
}

/** Checks the manifest and the options, and writes nothing. */
async function prepare(
  manifest: string | ManifestDocument,
  options: InstallOptions,
): Promise<{ runner: JobRunner<{ plan: InstallPlan }>; hostJobs: Job[] }> {
  const { log = new Logger(), signal, zones, askPassphrase } = options;
  const resume = isResuming(options);
  const document = await readManifest(manifest, { ...options, log });
  for (const secret of secretsOf(document.manifest)) log.conceal(secret);
  const outline = installOutline(document);
  // A bad module or an unknown step is refused before the network is used.
  (await assemble(outline)).checkRange({ from: options.resumeFrom, pauseBefore: options.pauseBefore });
  const destination = destinationFor(document, { ...options, resume });
  const work = new WorkFolder(destination);
  const planning = { destination, zones, askPassphrase, log, signal };
  const job: JobDefinition<{ plan: InstallPlan }> = {
    ...outline,
    work,
    output: destination.kind === "image" ? destination.name : undefined,
    plan: async (cache) => ({ plan: await planInstall(document, { ...planning, cache }) }),
    check: requireBootable,
    async approve(plan): Promise<void> {
      await requireConsent(plan, options);
      if (resume) return;
      if (work.holdsSteps) warn(log, phrase("installGivenUp", { name: destination.name }));
      work.forgetDisks();
    },
  };
  const hostJobs = softwareJobs(document.manifest).concat(destination.kind === "disks" ? ["disks"] : []);
  return { runner: new JobRunner(job, { ...options, log }), hostJobs };
}

function destinationFor(document: ManifestDocument, options: InstallOptions): Destination {
  const root = rootPoolOf(document.manifest.target);
  if (root?.action !== "create" && root?.action !== "existing") {
    throw document.problem(["target", "pools"], "there is no root pool to install into", {
      hint: "Give a new or existing pool `root: true`.",
    });
  }
  const { image, disks, wipe, size, sectorSize, force } = options;
  if (image !== undefined) {
    if (disks !== undefined || wipe) throw new InputError("usage", "--disk and --wipe do not go with --image");
    return new ImageFile(image, options);
  }
  if (size !== undefined || sectorSize !== undefined || force) {
    throw new InputError("usage", "--size, --sector-size and --force go only with --image");
  }
  return new DiskSet(options);
}

/** A driver that is compiled here is signed by no key that the firmware knows. */
function requireBootable({ document, destination, target }: InstallPlan): void {
  const { type } = rootOf(target);
  if (destination.kind !== "disks" || !BACKENDS[type].hasOwnDriver || !enforcesSecureBoot()) return;
  const message = `Secure Boot is on, and would refuse the module that a root pool of type ${type} needs`;
  throw document.problem(["target", "pools", target.pools.findIndex(({ root }) => root)], message, {
    hint: "Turn it off for the install. docs/zfs.md says how to enrol a key, so that it can be turned on again.",
  });
}

async function requireConsent(plan: InstallPlan, { confirm }: InstallOptions): Promise<void> {
  const { kind, isResumed } = plan.destination;
  if (kind === "image" || isResumed || (await confirm?.(summarize(plan)))) return;
  throw new GharialError("declined", "the plan was not agreed to, and nothing was written");
}
