import { GharialError } from "../base/errors.js";
import { removeTree } from "../base/files.js";
import { Tree } from "../base/tree.js";
import type { BootState } from "../boot/state.js";
import { amend, type Environment, EnvironmentList } from "./list.js";
import { publish } from "./menu.js";
import { makeResident, refuseTooOld } from "./residence.js";
import type { System } from "./system.js";

/** Where a boot on trial notes how far it got, inside its own boot environment. */
export const TRIAL_FOLDER = "/var/lib/gharial/trial";

/** Tells the running system to record, as it shuts down, what it serves. */
const TRIAL_AHEAD = "/run/gharial/trial-ahead";

/** Makes a boot environment the default. That also calls off any boot for once, and any trial. */
export async function activate(system: System, environment: Environment): Promise<void> {
  await switchTo(system, environment, { default: environment.facts.uuid, once: undefined, trial: undefined });
  // In this order: if the power fails in between, the next boot finds it the default, and accepts it.
  if (environment.facts.carryOver && environment.dataset === (await system.pool.runningDataset())) {
    await accept(system, environment.name);
  }
}

/** From now on an update is a boot environment like any other, and nothing more is carried over into it. */
export async function accept(system: System, name: string): Promise<void> {
  const environment = (await EnvironmentList.read(system)).get(name);
  const { update } = environment.facts;
  await amend(system, environment, { carryOver: undefined, update: update && { ...update, accepted: true } });
  await publish(system);
}

/** Boots a boot environment next time only. For an update that has not been accepted yet, that boot is a trial. */
export async function activateOnce(
  system: System,
  environment: Environment,
  state: Partial<BootState> = {},
): Promise<void> {
  const { uuid, update } = environment.facts;
  const isTrial = update !== undefined && !update.accepted;
  if (isTrial) {
    await using files = await system.pool.open(environment.dataset);
    removeTree(new Tree(files.root).locate(TRIAL_FOLDER));
    if ((await system.pool.runningDataset()) !== undefined) new Tree("/").write(TRIAL_AHEAD, "");
  }
  await switchTo(system, environment, { ...state, once: uuid, trial: isTrial ? uuid : undefined });
}

/** The update whose trial is the next boot. Any other choice of what boots calls that trial off. */
export function waitingUpdateOf({ once, state }: EnvironmentList): Environment | undefined {
  return once?.facts.uuid === state.trial ? once : undefined;
}

/** Calls off the boot for once, if there is one. With a name, only if that boot environment is the one set to boot. */
export async function deactivateOnce(system: System, list: EnvironmentList, name?: string): Promise<void> {
  const named = name === undefined ? undefined : list.get(name);
  if (named && named !== list.once) throw new GharialError("not-active", `${named.name} is not set to boot once`);
  if (list.state.once !== undefined) await publish(system, { once: undefined, trial: undefined });
}

/** Something must boot, so the running boot environment becomes the default in its place. */
export async function deactivate(system: System, list: EnvironmentList, name: string): Promise<void> {
  const environment = list.get(name);
  if (environment !== list.default) throw new GharialError("not-active", `${environment.name} is not the default`);
  const heir = heirOf(list, environment);
  await switchTo(system, heir, { default: heir.facts.uuid });
}

export function heirOf({ running }: EnvironmentList, environment: Environment): Environment {
  if (running && running !== environment) return running;
  throw new GharialError("be-active", `${environment.name} is the default, and nothing would boot without it`, {
    hint: "Activate another boot environment first.",
  });
}

async function switchTo(system: System, environment: Environment, state: Partial<BootState>): Promise<void> {
  await refuseTooOld(system, await makeResident(system, environment));
  await publish(system, { ...state, files: true });
}
