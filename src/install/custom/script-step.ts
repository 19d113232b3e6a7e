import { existsSync } from "node:fs";
import { basename } from "node:path";
import { type Run, run } from "../../base/run.js";
import { type Checkpoint, type CheckpointContext, type InputData, pathsIn, runScript } from "../../engine/index.js";
import type { ManifestDocument } from "../../manifest/document.js";
import type { CustomCheckpoint } from "../../manifest/schema/checkpoints.js";
import { HOST_VARIABLES, openSite } from "../keys.js";
import type { Stage } from "./placement.js";

/** Whatever the script leaves running or mounted ends with it, even if we are killed. */
const CONTAINED = ["unshare", "--pid", "--fork", "--kill-child", "--mount-proc", "--"];
/** `./setup.sh` or `../files/motd`, unless it is written to. */
const RELATIVE_PATH = /(?<=^|[\s"'=(<;|&])(?<!>[\s"']*)(?:\.\.?\/)+[\w@+-][\w@+./-]*/g;

/** The part of a checkpoint that runs a script from the manifest. */
export function scriptStep(
  settings: CustomCheckpoint,
  stage: Stage,
  document: ManifestDocument,
): Pick<Checkpoint, "inputs" | "run"> {
  const { run: script = "", in: side = "target", network = false } = settings;
  const env = { GHARIAL_STEP: settings.name };
  const { place } = document.problem(["checkpoints", document.manifest.checkpoints.indexOf(settings)], "");

  async function onHost(context: CheckpointContext): Promise<void> {
    const system = stage === "no-target" ? undefined : (await openSite(context)).system;
    const contained: Run = (command, args, options) =>
      (system?.namespace.run ?? run)(command, args, { ...options, wrapper: CONTAINED, truePipes: true });
    const hostEnv = {
      ...context.data.get(HOST_VARIABLES),
      ...env,
      HOME: process.env.HOME,
      GHARIAL_ROOT: system?.namespace.innerPath(system.root),
    };
    await runScript(script, { ...context, run: contained, cwd: document.folder, env: hostEnv, place });
  }

  async function inTarget(context: CheckpointContext): Promise<void> {
    const { system } = await openSite(context);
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
export function filesNamedBy({ run: script = "", in: side }: CustomCheckpoint, document: ManifestDocument): string[] {
  const named = side === "host" ? (script.match(RELATIVE_PATH) ?? []) : [];
  return named.filter((path) => existsSync(document.hostPath(path)));
}

/** What each path stands for; null if only an earlier step can tell. */
export function knownValues(script: string, data: Pick<InputData, "words">): Record<string, string[] | null> {
  const valueOf = (path: string): string[] | null => {
    try {
      return data.words(path);
    } catch {
      return null;
    }
  };
  return Object.fromEntries(pathsIn(script).map((path) => [path, valueOf(path)]));
}
