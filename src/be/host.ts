// The host as the owner of boot environments: they lie under `ROOT`, and the boot menu says which of them boots.
import { describeError, GharialError, InputError } from "../base/errors.js";
import { hasWildcard, matchesGlob } from "../base/glob.js";
import { Scope } from "../base/scope.js";
import { splitSnapshotName } from "../storage/pool.js";
import { activate, activateOnce, heirOf, waitingUpdateOf } from "./activate.js";
import { remove, sweep } from "./change.js";
import { decodeSnapshotFacts, encodeFacts, type EnvironmentFacts } from "./facts.js";
import { amend, type Environment, EnvironmentList } from "./list.js";
import { isResident, publish } from "./menu.js";
import { unmount } from "./mount.js";
import { datasetOf } from "./names.js";
import type { Expected, Owner } from "./owner.js";
import { isPinned, lackingFeatures, makeResident, storeKernel, tryMakeResident } from "./residence.js";
import { takeSnapshot } from "./snapshots.js";
import { exportHeader, receive } from "./stream.js";
import type { System } from "./system.js";
import { refuseZonesInUse, withClonedZones } from "./zones.js";

export function hostOwner(system: System, list: EnvironmentList): Owner<Environment> {
  const { pool, boot } = system;
  const { state } = list;
  return {
    system,
    inventory: list.inventory,
    all: list.all,
    nameOf: ({ name }) => name,
    select(text) {
      if (text === undefined) return list.environments;
      const name = list.localName(text);
      if (!hasWildcard(name)) return [list.get(name)];
      const matches = list.environments.filter((environment) => matchesGlob(environment.name, name));
      if (matches.length > 0) return matches;
      throw new GharialError("no-such-be", `no boot environment matches "${name}"`);
    },
    get: (text) => list.get(text),
    getSnapshot: (text) => list.getSnapshot(text).snapshot,
    sourceOf: (_text, from = list.source.name) => ({
      source: list.get(splitSnapshotName(from)[0]),
      snapshot: from.includes("@") ? list.getSnapshot(from).snapshot : undefined,
    }),
    renamedDataset: (_environment, text) => datasetOf(list.checkNewName(text)),
    async readStatus(environments) {
      const parents = familyParents(list);
      const stored = boot.files();
      const lacking = await lackingFeatures(pool, environments);
      const { running, default: standard, once } = list;
      return (environment) => ({
        fmri: `be://${pool.name}/${environment.name}`,
        running: environment === running,
        default: environment === standard,
        once: environment === once,
        bootable: isResident(environment.facts, stored) && !lacking.has(environment),
        policies: environment.facts.policies,
        parent: parents.get(environment)?.name ?? null,
        kernel: environment.facts.bootFiles?.version ?? null,
        kernelArguments: environment.facts.kernelArguments,
      });
    },
    refuseRunning: (environment, verb, hint) => list.refuseRunning(environment, verb, hint),
    refuseChanged: (text, expected) => refuseChanged(list, text, expected),
    hasClonesError(snapshot, clones) {
      const names = clones.map(({ name }) => name).join(", ");
      return new GharialError("has-clones", `cannot destroy ${list.localName(snapshot)}: ${names} came from it`, {
        hint: "Destroy those first.",
      });
    },
    takeSnapshot: (environment) => takeSnapshot(system, list, environment),
    async clone(text, { source, origin, isNamed, fresh, depth, overrides }) {
      if (depth !== undefined && !(Number.isInteger(depth) && depth >= 0)) {
        throw new InputError("bad-depth", `the depth must be 0 or a greater whole number, not ${depth}`);
      }
      const facts: EnvironmentFacts = {
        ...fresh.facts,
        parent: source.facts.uuid,
        kernelArguments: origin.facts.kernelArguments ?? source.facts.kernelArguments,
        bootFiles: origin.facts.bootFiles,
        extraEntries: source.facts.extraEntries,
        // A copy of an update that has yet to boot lacks the same changes.
        carryOver: isNamed || source === list.running ? undefined : source.facts.carryOver,
        ...overrides,
      };
      const name = list.localName(text);
      const dataset = datasetOf(name);
      await withClonedZones(pool, list, { source, uuid: facts.uuid }, () =>
        pool.clone(origin.name, dataset, { facts: encodeFacts(facts), properties: fresh.native, depth }),
      );
      return { name, dataset, origin: origin.name, created: new Date(), children: [], facts };
    },
    exportHeader: (environment, snapshot) => exportHeader(system, environment, snapshot),
    receive: (text, fd, options) => receive(system, list, list.localName(text), fd, options),
    async add(text, options, make) {
      const name = list.checkNewName(text);
      // If anything fails, nothing of the new boot environment is left.
      await using undo = new Scope();
      undo.defer(async () => {
        const made = (await EnvironmentList.read(system)).all.find((environment) => environment.name === name);
        if (made) await remove(system, made, state);
        await sweep(system);
      });
      const environment = await make();
      if (options.activate) {
        await (options.activate === "once" ? activateOnce : activate)(system, environment);
      } else {
        await tryMakeResident(system, environment);
        await publish(system);
      }
      undo.move();
    },
    async prepareRemoval(environment) {
      await refuseZonesInUse(pool, list, environment);
      const heir = environment === list.default ? await makeResident(system, heirOf(list, environment)) : undefined;
      const unless = (uuid?: string): string | undefined => (uuid === environment.facts.uuid ? undefined : uuid);
      return async () => {
        await handOverChildren(system, environment);
        await remove(system, environment, {
          default: heir?.facts.uuid ?? state.default,
          once: unless(state.once),
          trial: unless(state.trial),
        });
      };
    },
    unmount: (environment, options) => unmount(system, list, environment, options),
    async whileOutOfUse(environment, work, snapshot) {
      // The pool and the menu cannot change in one step. In between, a power cut boots the running system.
      if (list.running && [list.default, list.once].includes(environment)) {
        await publish(system, { default: list.running.facts.uuid, once: undefined, trial: undefined });
      }
      try {
        // One that must stay bootable is rolled back only if it will be.
        if (snapshot && isPinned(list, environment)) await storeKernel(system, environment, snapshot.name);
        await work();
        if (!snapshot) return;
        const { kernelArguments = environment.facts.kernelArguments } = decodeSnapshotFacts(snapshot.facts);
        await tryMakeResident(system, await amend(system, environment, { kernelArguments }));
      } finally {
        await publish(system, state);
      }
    },
  };
}

/** The nearest ancestor that still exists, for each boot environment that has one. */
function familyParents({ environments }: EnvironmentList): Map<Environment, Environment> {
  const byUuid = new Map<string | undefined, Environment>(
    environments.map((environment) => [environment.facts.uuid, environment]),
  );
  const parents = new Map<Environment, Environment>();
  for (const child of environments) {
    const parent = byUuid.get(child.facts.parent) ?? byUuid.get(child.facts.ancestor);
    if (parent) parents.set(child, parent);
  }
  return parents;
}

/** Moves the children of a doomed boot environment up to its parent, which nothing remembers after the destroy. */
async function handOverChildren(system: System, { facts }: Environment): Promise<void> {
  const list = await EnvironmentList.read(system);
  const parents = familyParents(list);
  const doomed = list.withUuid(facts.uuid);
  const grandparent = doomed && parents.get(doomed);
  if (!grandparent) return;
  for (const [child, parent] of parents) {
    if (parent !== doomed) continue;
    try {
      await amend(system, child, { ancestor: grandparent.facts.uuid });
    } catch (error) {
      // A full pool takes no new facts, and destroying is the way out of a full pool.
      system.log?.warning(`${child.name} loses its place under ${grandparent.name}: ${describeError(error)}`);
    }
  }
}

/** For a snapshot, `expected` describes its boot environment. */
export function refuseChanged(list: EnvironmentList, text: string, expected: Expected | undefined): void {
  if (!expected) return;
  const [name] = splitSnapshotName(list.localName(text));
  const change = findChange(list, name, expected);
  if (change === undefined) return;
  throw new GharialError("changed", `${change}, so nothing was done`, {
    hint: "Look at the boot environments again, and repeat this if you still want it.",
  });
}

function findChange(list: EnvironmentList, name: string, expected: Expected): string | undefined {
  const environment = list.environments.find(({ facts }) => facts.uuid === expected.uuid);
  if (!environment) return `${name} has been destroyed meanwhile`;
  if (environment.name !== name) return `${name} has been renamed to ${environment.name} meanwhile`;
  const differs = (seen: boolean | undefined, actual: boolean): boolean => seen !== undefined && seen !== actual;
  if (differs(expected.default, environment === list.default)) return "the default has changed meanwhile";
  if (differs(expected.once, environment === list.once)) return "the next boot has changed meanwhile";
  const waiting = waitingUpdateOf(list);
  if (expected.waitingUpdate === undefined || expected.waitingUpdate === (waiting?.facts.uuid ?? null))
    return undefined;
  return waiting ? `the update ${waiting.name} has been set to boot meanwhile` : "no update waits any more";
}
