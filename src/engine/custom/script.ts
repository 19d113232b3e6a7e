import { GharialError, type Place } from "../../base/errors.js";
import type { Operation } from "../../base/log.js";
import { type Run, type RunOptions, run as runOnHost } from "../../base/run.js";
import type { CheckpointData } from "../checkpoint.js";
import { expandScript } from "./references.js";

export interface ScriptOptions extends Operation, Pick<RunOptions, "env" | "cwd"> {
  /** What `%{path}` is looked up in. */
  readonly data: Pick<CheckpointData, "words">;
  /** Where the shell runs: on the host by default. */
  readonly run?: Run;
  /** Where the script is written, for the message if it fails. */
  readonly place?: Place;
}

/** Runs a user's script with `sh -e`, after expanding each `%{path}`. Its output goes to the log. */
export async function runScript(text: string, options: ScriptOptions): Promise<void> {
  const { data, run = runOnHost, log, signal, cwd, place } = options;
  const { script, env } = expandScript(text, (path) => data.words(path));
  // Any user can read a command line, and the script may hold a secret.
  const { status, stderr } = await run("sh", ["-ec", 'eval "$GHARIAL_SCRIPT"', "script"], {
    log,
    signal,
    cwd,
    env: { ...options.env, ...env, GHARIAL_SCRIPT: script },
    accept: "any",
    onLine: () => undefined,
  });
  if (status === 0) return;
  const cause = stderr === "" ? undefined : (log?.redact(stderr) ?? stderr);
  throw new GharialError("script-failed", `the script failed with status ${status}`, { cause, place });
}
