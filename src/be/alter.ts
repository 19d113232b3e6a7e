// Changes to a boot environment that exists: its name, its content, its policy and its menu entry.
import { InputError } from "../base/errors.js";
import { checkKernelArguments } from "../boot/arguments.js";
import { checkDescription } from "./create.js";
import type { Policy } from "./facts.js";
import { publish } from "./menu.js";
import { claim } from "./mount.js";
import { checkName, datasetOf } from "./names.js";
import { isPinned, makeResident, storeKernel, tryMakeResident } from "./residence.js";
import { amend, type Environment, type EnvironmentList } from "./list.js";
import type { System } from "./system.js";

export async function rename(system: System, list: EnvironmentList, from: string, to: string): Promise<void> {
  const environment = list.get(from);
  const name = list.localName(to);
  checkName(name);
  list.refuseTaken(name);
  list.refuseRunning(environment, "rename");
  using _claim = await claim(system, environment);
  await whileOutOfUse(system, list, environment, () => system.pool.rename(environment.dataset, datasetOf(name)));
}

export async function rollback(system: System, list: EnvironmentList, name: string): Promise<void> {
  const { snapshot, facts, environment: owner } = list.getSnapshot(name);
  const environment = list.get(owner);
  list.refuseRunning(environment, "roll back", `Boot a clone of the snapshot instead: beadm create -a -e ${name} NAME`);
  using _claim = await claim(system, environment);
  await whileOutOfUse(system, list, environment, async () => {
    // One that must stay bootable is rolled back only if it will be.
    if (isPinned(list, environment)) await storeKernel(system, environment, snapshot.name);
    await system.pool.rollback(snapshot.name);
    const { kernelArguments = environment.facts.kernelArguments } = facts;
    await tryMakeResident(system, await amend(system, environment, { kernelArguments }));
  });
}

/** The pool and the menu cannot change in one step. In between, a power cut boots the running system. */
async function whileOutOfUse(
  system: System,
  list: EnvironmentList,
  environment: Environment,
  work: () => Promise<void>,
): Promise<void> {
  const { running, state } = list;
  if (running && [list.default, list.once].includes(environment)) {
    await publish(system, { default: running.facts.uuid, once: undefined, trial: undefined });
  }
  try {
    await work();
  } finally {
    await publish(system, state);
  }
}

/** Each change is a policy to set, or after a dash one to lift. */
export async function setPolicy(system: System, environment: Environment, changes: readonly string[]): Promise<void> {
  const policies = changes.reduce(applyPolicy, environment.facts.policies);
  const current = policies.includes("noevict") ? await makeResident(system, environment) : environment;
  await amend(system, current, { policies });
  await publish(system);
}

function applyPolicy(policies: readonly Policy[], change: string): Policy[] {
  const without = (policy: Policy): Policy[] => policies.filter((other) => other !== policy);
  switch (change) {
    case "noevict":
      return [...without("noevict"), "noevict" as const].sort();
    case "-noevict":
      return without("noevict");
    case "static":
    case "-auto":
      return without("auto");
    case "auto":
      throw new InputError("bad-policy", "only automatic updates and backups get the policy auto");
    case "-static":
      throw new InputError("bad-policy", "every boot environment has the policy static");
    default:
      throw new InputError("bad-policy", `there is no policy "${change}"`, {
        hint: "Give static, noevict, -noevict or -auto.",
      });
  }
}

export interface EntryChange {
  /** The empty string returns the entry's title to the boot environment's name. */
  readonly description?: string;
  readonly kernelArguments?: readonly string[];
}

export async function changeEntry(system: System, environment: Environment, change: EntryChange): Promise<void> {
  const { description = environment.facts.description, kernelArguments = environment.facts.kernelArguments } = change;
  checkDescription(description ?? "");
  checkKernelArguments(kernelArguments);
  await amend(system, environment, { description: description?.trim() ? description : undefined, kernelArguments });
  await publish(system);
}
