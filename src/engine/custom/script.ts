import type { Operation } from "../../base/log.js";
import { type Run, type RunOptions, run as runOnHost } from "../../base/run.js";
import type { CheckpointData } from "../checkpoint.js";
import { expandScript } from "./references.js";

export interface ScriptOptions extends Operation, Pick<RunOptions, "env" | "cwd"> {
  /** What `%{path}` is looked up in. */
  readonly data: Pick<CheckpointData, "words">;
  /** Where the shell runs: on the host by default. */
  readonly run?: Run;
}

/** Runs a user's script with `sh -e`, after expanding each `%{path}`. Its output goes to the log. */
export async function runScript(text: string, options: ScriptOptions): Promise<void> {
  const { data, run = runOnHost, log, signal, cwd } = options;
  const { script, env } = expandScript(text, (path) => data.words(path));
  // Any user can read a command line, and the script may hold a secret.
  await run("sh", ["-ec", 'eval "$GHARIAL_SCRIPT"', "script"], {
    log,
    signal,
    cwd,
    env: { ...options.env, ...env, GHARIAL_SCRIPT: script },
    onLine: () => undefined,
  });
}
