import type { Logger } from "../base/log.js";
import { isEarlyBootFile } from "../configure/files.js";
import { type Checkpoint, Engine, type EngineOptions } from "../engine/index.js";
import type { ManifestDocument } from "../manifest/document.js";
import { isSecretFile } from "../manifest/secrets.js";
import { placeSteps } from "./custom/placement.js";
import { registerCustomStep } from "./custom/step.js";
import { DOWNLOADED, HOST_VARIABLES, PLAN } from "./keys.js";
import { addManifest } from "./manifest-data.js";
import type { InstallPlan } from "./plan.js";
import { findSecretIn } from "./resume/cacheable.js";
import { standardSteps } from "./steps/index.js";
import { transferStepName } from "./steps/transfer.js";

/** What a build puts in place of one of an install's steps, or gives for one that only it has. */
export type BuildSteps = (name: string, own: Checkpoint | undefined) => Checkpoint | undefined;

/** An engine with the installer's steps and the manifest's. Without a plan it can only list them. */
export async function assemble(
  document: ManifestDocument,
  plan: InstallPlan | undefined,
  options: EngineOptions,
  buildSteps?: BuildSteps,
): Promise<Engine> {
  const { manifest } = document;
  const engine = new Engine({ ...options, name: manifest.name });
  addManifest(engine.data, manifest);
  const standard = standardSteps(manifest, plan);
  const secrets = options.stepCache ? await secretsByStep(document) : new Map<string, string>();
  const placement = placeSteps(document);
  for (const name of placement.order.filter((one) => buildSteps ?? !placement.buildOnly.includes(one))) {
    const custom = manifest.checkpoints.find((step) => step.name === name);
    const own = standard.find((step) => step.name === name);
    const ours = buildSteps ? buildSteps(name, own) : own;
    if (custom) await registerCustomStep(engine, custom, placement.stageOf(name), document);
    else if (ours) engine.register(unlessSecret(ours, secrets.get(name), engine.log));
  }
  engine.data.set(HOST_VARIABLES, {});
  if (plan) engine.data.set(PLAN, plan);
  engine.data.set(DOWNLOADED, new Set());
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
