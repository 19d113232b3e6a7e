// The boot environment of an update, from its cloning until it is set to boot.
import { GharialError } from "../base/errors.js";
import { required } from "../base/parse.js";
import { Tree } from "../base/tree.js";
import { activateOnce } from "../be/activate.js";
import type { CarryOver, UpdateRecord } from "../be/facts.js";
import { hostOwner } from "../be/host.js";
import { amend, type Environment, EnvironmentList } from "../be/list.js";
import { EARLY_INIT, publish } from "../be/menu.js";
import { checkName, nextName } from "../be/names.js";
import { clone } from "../be/operations.js";
import { makeResident } from "../be/residence.js";
import { takeSnapshot } from "../be/snapshots.js";
import type { System } from "../be/system.js";
import { type ZoneEnvironment, ZoneEnvironmentList } from "../be/zones.js";
import { ZoneStore } from "../zone/store.js";
import type { DraftOptions } from "./api.js";
import { readOverrides } from "./kinds/overrides.js";
import { JOURNAL, SERVING } from "./paths.js";
import type { UpdateSettings } from "./settings.js";
import { noteKnownFailures } from "./trial/known-failures.js";
import { recordServing } from "./trial/record.js";

export interface Draft {
  readonly environment: Environment;
  /** What it was cloned from. */
  readonly source: Environment;
  /** What runs, and what a failed trial comes back to. */
  readonly current: Environment;
  readonly carryOver: CarryOver;
}

/** An update that waits for its first boot is built on. Anything else that is to boot next would be lost. */
export function chooseSource(list: EnvironmentList): Environment {
  const { current, next = current } = list;
  const pending = pendingOf(list);
  if (pending && pending.facts.carryOver?.tried === undefined) return pending;
  if (next === current) return current;
  if (pending) {
    throw new GharialError("not-active", `${pending.name} has booted before, and waits for another try`, {
      hint: "Reboot first, or call that off: beadm activate -T",
    });
  }
  throw new GharialError("not-active", `${current.name} is running, but ${next.name} is to boot next`, {
    hint: `Reboot first, or stay with this one: beadm activate ${current.name}`,
  });
}

export function chooseName(list: EnvironmentList, source: Environment, given: string | undefined): string {
  const taken = list.all.map((environment) => environment.name);
  const name = given ?? nextName(source.name, taken);
  checkName(name);
  list.refuseTaken(name);
  return name;
}

/** A `source` that is neither the current one nor its waiting update gives its own data. */
export async function makeDraft(
  system: System,
  list: EnvironmentList,
  source: Environment,
  { name, description, automatic }: DraftOptions & { readonly name: string },
): Promise<Draft> {
  const { current } = list;
  const from = current.facts.uuid;
  const { kernelArguments, extraEntries } = source === pendingOf(list) ? source.facts : current.facts;
  const facts = {
    policies: automatic ? (["auto", "static"] as const) : (["static"] as const),
    kernelArguments,
    extraEntries,
  };
  const environment = await clone(
    hostOwner(system, list),
    name,
    { from: source.name, description },
    { ...facts, incomplete: true },
  );
  await using files = await system.pool.open(environment.dataset);
  const tree = new Tree(files.root);
  // A mistake there would otherwise show only at the first boot.
  readOverrides(tree);
  if (source.facts.carryOver && source !== current)
    return { environment, source, current, carryOver: source.facts.carryOver };

  tree.remove(JOURNAL);
  const now = await EnvironmentList.read(system);
  if (source === current) {
    const origin = now.snapshots.find(({ snapshot }) => snapshot.name === environment.origin);
    const base = required(origin?.facts.uuid, `the origin of ${name}`);
    return { environment, source, current, carryOver: { from, base, format: 2 } };
  }
  const base = (await takeSnapshot(system, now, current)).facts.uuid;
  return { environment, source, current, carryOver: { from, base, format: 2, hasOwnData: true } };
}

export interface Completion {
  readonly settings: UpdateSettings;
  readonly record: Omit<UpdateRecord, "fallback">;
  readonly activate: boolean;
}

/** Makes the draft a boot environment like any other, and by default sets it to boot once, on trial. */
export async function completeDraft(
  system: System,
  draft: Draft,
  { settings, record, activate }: Completion,
): Promise<void> {
  const { pool } = system;
  const { environment, current, carryOver } = draft;
  const isRunning = (await pool.runningDataset()) !== undefined;
  {
    await using before = await pool.open(current.dataset);
    await using after = await pool.open(environment.dataset);
    const tree = new Tree(after.root);
    if (new Tree(before.root).exists(EARLY_INIT) && !tree.exists(EARLY_INIT)) {
      throw new GharialError("gharial-removed", "the update removes Gharial, without which it cannot boot on trial");
    }
    await noteKnownFailures(tree, { ...system, isRunning, allowFailedUnits: settings.allowFailedUnits });
    // A system that is switched off serves nothing, whatever it once did.
    if (!isRunning) new Tree(before.root).remove(SERVING);
  }
  if (isRunning) await recordServing(system);
  const resident = await makeResident(system, environment);
  // An exact count also puts the draft's files on the disk, as they must be before it is marked complete.
  await pool.space([environment.dataset], { exact: true });
  const fallback = current.facts.uuid;
  const finished = await amend(system, resident, {
    incomplete: undefined,
    activating: activate || undefined,
    carryOver,
    update: { ...record, fallback },
  });
  if (!activate) return publish(system);
  await activateOnce(system, finished, { default: fallback });
  await amend(system, finished, { activating: undefined });
}

/** The update of the current boot environment that boots next, if there is one. */
export function pendingOf(list: EnvironmentList): Environment | undefined {
  const { next } = list;
  return next?.facts.carryOver?.from === list.current.facts.uuid ? next : undefined;
}

/** The installed zones that follow a boot environment, by name. */
export async function zonesOf(
  { pool }: System,
  { dataset, facts }: Environment,
): Promise<Map<string, ZoneEnvironment>> {
  const list = await ZoneEnvironmentList.read(pool);
  if (list.all.length === 0) return new Map();
  await using files = await pool.open(dataset);
  const entries = new ZoneStore(new Tree(files.root)).all().flatMap(({ config, installation }) => {
    const active =
      installation?.state === "installed" && installation.folder && list.activeIn(installation.folder, facts.uuid);
    return active ? [[config.name, active] as const] : [];
  });
  return new Map(entries);
}
