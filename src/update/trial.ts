import { readFileSync } from "node:fs";
import { activate } from "../be/activate.js";
import { exclusively, sweep } from "../be/change.js";
import { publish } from "../be/menu.js";
import { amend, type Environment, Survey } from "../be/survey.js";
import type { System } from "../be/system.js";

/** Makes the running boot environment the default, unless its trial has been called off meanwhile. */
export async function passTrial(system: System): Promise<void> {
  await exclusively(
    system,
    async ({ running, state }) => {
      if (!running || state.trial !== running.facts.uuid) return;
      // In this order: if the power fails in between, the next boot finds it the default, and accepts it.
      await activate(system, running);
      await accept(system, (await Survey.take(system)).get(running.name));
    },
    { wait: true },
  );
}

/** From now on it is a boot environment like any other, and nothing more is carried over into it. */
export async function accept(system: System, environment: Environment): Promise<void> {
  const { update } = environment.facts;
  await amend(system, environment, { carryOver: undefined, update: update && { ...update, accepted: true } });
  await publish(system);
  await sweep(system);
}

export function bootedOnTrial(): boolean {
  return /(^| )gharial\.trial=/.test(readFileSync("/proc/cmdline", "utf8"));
}
