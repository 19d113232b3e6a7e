import { describeError, InputError } from "../../base/errors.js";
import { type CachePolicy, type Checkpoint, digestPath, type Engine, expandValue } from "../../engine/index.js";
import type { ManifestDocument } from "../../manifest/document.js";
import type { CustomCheckpoint } from "../../manifest/schema/checkpoints.js";
import { HOST_VARIABLES, IN_TARGET } from "../keys.js";
import { manifestIn } from "../manifest-data.js";
import { moduleStep } from "./module-step.js";
import type { Stage } from "./placement.js";
import { filesNamedBy, knownValues, scriptStep } from "./script-step.js";

/** Appends one of the manifest's checkpoints. The data cache must hold the manifest, and nothing else yet. */
export async function registerCustomStep(
  engine: Engine,
  settings: CustomCheckpoint,
  stage: Stage,
  document: ManifestDocument,
): Promise<void> {
  const { name, module, logLevel } = settings;
  try {
    const cache = policyOf(settings, stage, engine);
    const own: Omit<Checkpoint<unknown>, "name"> = module === undefined
      ? scriptStep(settings, stage, document)
      : await moduleStep(name, document.hostPath(module), stage, cache === "keep");
    if (own.final) throw new InputError("bad-checkpoint", `step "${name}" cannot be final, since "finish" follows it`);
    const files = [...settings.inputs, ...filesNamedBy(settings, document)];
    const step: Checkpoint<unknown> = {
      ...own,
      name,
      description: settings.description ?? own.description ?? `Running ${name}`,
      estimate: settings.estimate ?? own.estimate,
      cache: own.cache === "never" ? "never" : cache,
      reads: [...(own.reads ?? []), HOST_VARIABLES, ...(stage === "no-target" ? [] : IN_TARGET)],
      inputs: async (context) => ({
        [name]: { ...((await own.inputs?.(context)) as object), files: await digests(files, document) },
      }),
      // A module that is not cached may ask for any part of the manifest.
      localInputs: async (context) => ({
        manifest: module === undefined || cache === "keep" ? undefined : manifestIn(engine.data),
        [`${name} (local)`]: await own.localInputs?.(context),
      }),
    };
    engine.register(step, { args: expandValue(settings.args, (path) => engine.data.words(path)), logLevel });
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    const index = document.manifest.checkpoints.indexOf(settings);
    throw document.problem(["checkpoints", index, "module"], describeError(error), { hint: error.hint });
  }
}

function policyOf({ cache, run = "" }: CustomCheckpoint, stage: Stage, { data }: Engine): CachePolicy {
  const usesThisTarget = Object.values(knownValues(run, data)).includes(null);
  if (cache === false || usesThisTarget || stage === "configured") return "never";
  if (stage !== "no-target") return "keep";
  // All that it can change is the host, where it may make files for later steps, whose hashes are taken by then.
  return cache ? "prepare" : "never";
}

async function digests(paths: readonly string[], document: ManifestDocument): Promise<Record<string, string>> {
  const entries: [string, string][] = [];
  for (const path of paths) entries.push([path, await digestPath(document.hostPath(path))]);
  return Object.fromEntries(entries);
}
