import type { Logger } from "../base/log.js";
import { required } from "../base/parse.js";
import { isEarlyBootFile } from "../configure/files.js";
import { type Checkpoint, Engine, type EngineOptions } from "../engine/index.js";
import type { ManifestDocument } from "../manifest/document.js";
import { isSecretFile } from "../manifest/secrets.js";
import { keysReadAt, placeSteps } from "./custom/placement.js";
import { registerCustomStep } from "./custom/step.js";
import { addManifest } from "./manifest-data.js";
import { findSecretIn } from "./resume/cacheable.js";
import { bindStep, type InstallServices, type JobStep } from "./steps/step.js";
import { transferStepName } from "./steps/transfer.js";

/** What a job does, as far as that is known before it is planned. */
export interface JobOutline<Services> {
  /** An install leaves out the steps that belong to outputs. */
  readonly kind: "install" | "build";
  readonly document: ManifestDocument;
  /** The installer's steps with those that the job adds or replaces, by the names that a manifest uses for them. */
  readonly steps: ReadonlyMap<string, JobStep<Services>>;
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
