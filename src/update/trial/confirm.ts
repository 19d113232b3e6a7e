import { existsSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { GharialError } from "../../base/errors.js";
import { Tree } from "../../base/tree.js";
import { TRIAL_FOLDER } from "../../be/activate.js";
import { EnvironmentList } from "../../be/list.js";
import type { System } from "../../be/system.js";
import { bootArguments } from "../../boot/arguments.js";
import { RUN_FOLDER } from "../paths.js";

export const CONFIRMED = `${RUN_FOLDER}/confirmed`;
const FAILED = `${RUN_FOLDER}/trial-failed`;
const RETRY_MS = 500;

export function bootedOnTrial(): boolean {
  return bootArguments("gharial.trial").length > 0;
}

/** Says that someone has reached the machine, and waits for the trial's other checks. Returns what is now the default. */
export async function confirmTrial(system: System): Promise<string> {
  const { running, default: standard, state } = await EnvironmentList.read(system);
  if (running && running === standard && bootedOnTrial()) return running.name;
  if (!running || !bootedOnTrial() || state.trial !== running.facts.uuid) {
    throw new GharialError("no-trial", "this machine is not running an update on trial", {
      hint: "`gharial status` says what runs, and whether a trial has failed.",
    });
  }
  const root = new Tree("/");
  root.write(CONFIRMED, "");
  while (system.boot.state().default !== running.facts.uuid) {
    if (existsSync(FAILED)) {
      const reason = root.read(`${TRIAL_FOLDER}/reason`)?.trim();
      throw new GharialError("trial-failed", `the trial has failed${reason ? `: ${reason}` : ""}`);
    }
    await sleep(RETRY_MS);
    system.signal?.throwIfAborted();
  }
  return running.name;
}
