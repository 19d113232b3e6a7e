import { existsSync } from "node:fs";
import { basename } from "node:path";
import { describeError, GharialError, InputError } from "../../base/errors.js";
import { required } from "../../base/parse.js";
import { type Run, run } from "../../base/run.js";
import type { MountedSystem } from "../../base/sandbox.js";
import {
  type CachePolicy,
  type Checkpoint,
  type CheckpointContext,
  type CheckpointData,
  digestPath,
  type Engine,
  expandValue,
  type InputData,
  loadCheckpoint,
  pathsIn,
  runScript,
} from "../../engine/index.js";
import type { ManifestDocument } from "../../manifest/document.js";
import type { CustomCheckpoint } from "../../manifest/schema/manifest.js";
import { manifestIn } from "../manifest-data.js";
import type { InstallServices } from "../steps/step.js";
import { keysReadAt, type Stage } from "./placement.js";

/** The part of a custom step that its script or its module decides. */
interface CustomWork extends Omit<Checkpoint<unknown>, "name" | "run"> {
  run(services: InstallServices, context: CheckpointContext<unknown>): Promise<void>;
}

/** What a manifest's module is given. */
export interface ModuleContext<Args = unknown> extends CheckpointContext<Args> {
  /** The system that is being installed, once the `target` step has run. */
  readonly system: MountedSystem | undefined;
}

/** Whatever the script leaves running or mounted ends with it, even if we are killed. */
const CONTAINED = ["unshare", "--pid", "--fork", "--kill-child", "--mount-proc", "--"];
/** `./setup.sh` or `../files/motd`, unless it is written to. */
const RELATIVE_PATH = /(?<=^|[\s"'=(<;|&])(?<!>[\s"']*)(?:\.\.?\/)+[\w@+-][\w@+./-]*/g;

/** Appends one of the manifest's checkpoints. The data cache must hold the manifest, and nothing else yet. */
export async function registerCustomStep(
  engine: Engine,
  settings: CustomCheckpoint,
  stage: Stage,
  document: ManifestDocument,
  services: InstallServices | undefined,
): Promise<void> {
  const { name, module, logLevel } = settings;
  try {
    const cache = policyOf(settings, stage, engine);
    const own =
      module === undefined
        ? scriptStep(required(settings.run, "the step's script"), settings, stage, document)
        : await moduleStep(name, document.hostPath(module), stage, cache === "keep");
    if (own.final) throw new InputError("bad-checkpoint", `step "${name}" cannot be final, since "finish" follows it`);
    const files = [...settings.inputs, ...filesNamedBy(settings, document)];
    const step: Checkpoint<unknown> = {
      ...own,
      name,
      description: settings.description ?? own.description ?? `Running ${name}`,
      estimate: settings.estimate ?? own.estimate,
      cache: own.cache === "never" ? "never" : cache,
      reads: [...(own.reads ?? []), ...keysReadAt(stage)],
      inputs: async (context) => ({
        [name]: { ...((await own.inputs?.(context)) as object), files: await digests(files, document) },
      }),
      // A module that is not cached may ask for any part of the manifest.
      localInputs: async (context) => ({
        manifest: module === undefined || cache === "keep" ? undefined : manifestIn(engine.data),
        [`${name} (local)`]: await own.localInputs?.(context),
      }),
      run: (context) => own.run(required(services, "the job's plan"), context),
    };
    engine.register(step, { args: expandValue(settings.args, (path) => engine.data.words(path)), logLevel });
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    const index = document.manifest.checkpoints.indexOf(settings);
    throw document.problem(["checkpoints", index, "module"], describeError(error), { hint: error.hint });
  }
}

function policyOf({ cache, run }: CustomCheckpoint, stage: Stage, { data }: Engine): CachePolicy {
  const usesThisTarget = run !== undefined && Object.values(knownValues(run, data)).includes(null);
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

/** The part of a checkpoint that runs a script from the manifest. */
function scriptStep(script: string, settings: CustomCheckpoint, stage: Stage, document: ManifestDocument): CustomWork {
  const { in: side = "target", network = false } = settings;
  const env = { GHARIAL_STEP: settings.name };
  const { place } = document.problem(["checkpoints", document.manifest.checkpoints.indexOf(settings)], "");

  async function onHost(
    { target, hostVariables }: InstallServices,
    context: CheckpointContext<unknown>,
  ): Promise<void> {
    const system = stage === "no-target" ? undefined : (await target.open(context)).system;
    const contained: Run = (command, args, options) =>
      (system?.namespace.run ?? run)(command, args, { ...options, wrapper: CONTAINED, truePipes: true });
    const hostEnv = {
      ...hostVariables,
      ...env,
      HOME: process.env.HOME,
      GHARIAL_ROOT: system?.namespace.innerPath(system.root),
    };
    await runScript(script, { ...context, run: contained, cwd: document.folder, env: hostEnv, place });
  }

  async function inTarget({ target }: InstallServices, context: CheckpointContext<unknown>): Promise<void> {
    const { system } = await target.open(context);
    const binds = settings.inputs.map((path) => ({
      source: document.hostPath(path),
      target: `/run/inputs/${basename(path)}`,
    }));
    // The system's /etc/resolv.conf is a link to this.
    const resolver = { source: "/etc/resolv.conf", target: "/run/systemd/resolve/stub-resolv.conf" };
    if (network && existsSync(resolver.source)) binds.push(resolver);
    await runScript(script, { ...context, run: system.sandbox({ binds, network }), env, place });
  }

  return {
    inputs: ({ data }) => ({ run: script, in: side, network, values: knownValues(script, data) }),
    run: side === "host" ? onHost : inTarget,
  };
}

/** The files beside the manifest that a host script names. They count as its inputs without being listed. */
function filesNamedBy({ run: script, in: side }: CustomCheckpoint, document: ManifestDocument): string[] {
  const named = side === "host" ? (script?.match(RELATIVE_PATH) ?? []) : [];
  return named.filter((path) => existsSync(document.hostPath(path)));
}

/** What each path stands for; null if only an earlier step can tell. */
function knownValues(script: string, data: Pick<InputData, "words">): Record<string, string[] | null> {
  const valueOf = (path: string): string[] | null => {
    try {
      return data.words(path);
    } catch {
      return null;
    }
  };
  return Object.fromEntries(pathsIn(script).map((path) => [path, valueOf(path)]));
}

/** Loads a module that the manifest names. */
async function moduleStep(name: string, file: string, stage: Stage, cached: boolean): Promise<CustomWork> {
  const loaded = await loadCheckpoint(name, file);
  return {
    ...loaded,
    async run({ target }, context): Promise<void> {
      const system = stage === "no-target" ? undefined : (await target.open(context)).system;
      const given: ModuleContext = { ...context, system, data: cached ? withoutPaths(context.data) : context.data };
      await loaded.run(given);
    },
  };
}

/** What a cached step reads must be among its inputs, and we cannot know beforehand what it will ask. */
function withoutPaths(data: CheckpointData): CheckpointData {
  const refuse = (): never => {
    throw new GharialError("undeclared-data", "a module whose result is cached cannot use paths", {
      hint: "Give it the values as %{path} in `args`, or say `cache: false`.",
    });
  };
  return { ...data, query: refuse, words: refuse };
}
