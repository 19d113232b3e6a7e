import { rmSync } from "node:fs";
import { dirname, join } from "node:path";
import { GharialError } from "../base/errors.js";
import { cacheFolder, temporaryFolder } from "../base/files.js";
import { Logger, type Operation } from "../base/log.js";
import { requireRoot } from "../base/privilege.js";
import { Engine, FileHandler } from "../engine/index.js";
import { secretsOf } from "../manifest/secrets.js";
import { ImageFile } from "../target/image-file.js";
import { DEFAULT_IMAGE_SIZE } from "../target/layout.js";
import { requireHost } from "./host.js";
import { LOG_FILE, PLAN, SITE } from "./keys.js";
import { type InstallPlan, planInstall } from "./plan.js";
import { readManifest } from "./read-manifest.js";
import { Site } from "./site.js";
import { bootStep } from "./steps/boot.js";
import { configureStep, localeStep } from "./steps/configure.js";
import { finishStep } from "./steps/finish.js";
import { initramfsStep } from "./steps/initramfs.js";
import { targetStep } from "./steps/target.js";
import { downloadStep, transferStep } from "./steps/transfer.js";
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
}

/** Installs the system that a manifest file describes, and returns the plan that it followed. */
export async function install(manifestFile: string, options: InstallOptions): Promise<PlanSummary> {
  const { size = DEFAULT_IMAGE_SIZE, force = false, dryRun = false, log = new Logger(), signal } = options;
  const document = await readManifest(manifestFile, { log, signal });
  for (const secret of secretsOf(document.manifest)) log.conceal(secret);
  const image = new ImageFile(options.image, force);

  if (dryRun) {
    await requireHost(["plan"]);
    using cache = temporaryFolder();
    return summarize(await planInstall(document, { image, size, cache: cache.path, log, signal }));
  }
  requireRoot("install a system");
  await requireHost(["plan", "install"]);
  using logFile = new FileHandler(join(temporaryFolder().path, "install.log"), { progress: true });
  log.addHandler(logFile);
  const dropLog = (): void => rmSync(dirname(logFile.path), { recursive: true });
  log.progress(0, "Choosing packages");
  const plan = await planInstall(document, { image, size, cache: cacheFolder(), log, signal }).catch(
    (error: unknown) => {
      dropLog();
      throw error;
    },
  );
  try {
    await carryOut(plan, logFile, { log, signal });
  } catch (cause) {
    signal?.throwIfAborted();
    throw new GharialError("install-failed", "the install failed", { cause, hint: `The log is ${logFile.path}.` });
  }
  dropLog();
  return summarize(plan);
}

async function carryOut(plan: InstallPlan, logFile: FileHandler, { log, signal }: Operation): Promise<void> {
  using _lock = plan.image.lockDraft();
  try {
    await using site = new Site();
    const engine = new Engine({ log });
    engine.data.set(PLAN, plan);
    engine.data.set(SITE, site);
    engine.data.set(LOG_FILE, logFile);
    const software = [downloadStep(plan), targetStep, transferStep(plan), initramfsStep];
    for (const step of [...software, localeStep, configureStep, bootStep, finishStep]) engine.register(step);
    await engine.run({ signal });
  } catch (error) {
    plan.image.discardDraft();
    throw error;
  }
}
