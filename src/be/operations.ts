// What can be done alike with the boot environments of the host and with those of zones.
import { writeHeader } from "../storage/framing.js";
import { type Snapshot, splitSnapshotName } from "../storage/pool.js";
import { type Hold, type Send, sweep } from "./change.js";
import { type CreateOptions, type NewEnvironmentOptions, newFacts } from "./create.js";
import { type BootEnvironment, describe, localOriginOf, type Status } from "./describe.js";
import { decodeSnapshotFacts, snapshotsAwaitedBy } from "./facts.js";
import type { AnyEnvironment } from "./list.js";
import { claim, type UnmountOptions } from "./mount.js";
import type { Owner, Precondition } from "./owner.js";
import { refuseHeld, type SnapshotSource } from "./snapshots.js";

export interface ListOptions {
  /** Names, which must exist, or patterns with `*` and `?`, which must match. All by default. */
  readonly names?: readonly string[];
  /** Counts the space afresh, however long that takes. */
  readonly exactSpace?: boolean;
}

export interface DestroyOptions {
  /** Unmounts it first, even if it is busy. */
  readonly force?: boolean;
  /** Also destroys the named snapshot that it was cloned from, unless that has other clones. */
  readonly origin?: boolean;
}

export interface OwnerAccess<O> {
  read(): Promise<O>;
  /** Runs `work` as the only change to the system. */
  change<T>(work: (owner: O) => Promise<T>): Promise<T>;
  /** As `sendHeld` does. */
  send(prepare: (owner: O, hold: Hold) => Promise<Send<void>>): Promise<void>;
}

/** The methods that `BootEnvironments` and `ZoneEnvironments` share. */
export abstract class Environments<E extends AnyEnvironment, S extends Status> {
  readonly #access: OwnerAccess<Owner<E, S>>;

  protected constructor(access: OwnerAccess<Owner<E, S>>) {
    this.#access = access;
  }

  /** Oldest first. */
  async list({ names, exactSpace }: ListOptions = {}): Promise<(BootEnvironment & S)[]> {
    const owner = await this.#access.read();
    const chosen = new Set(names?.flatMap((name) => owner.select(name)) ?? owner.select());
    const environments = owner.all.filter((environment) => chosen.has(environment));
    return describe(owner, environments, { exact: exactSpace });
  }

  create(name: string, options: CreateOptions = {}): Promise<void> {
    return this.#access.change((owner) => create(owner, name, options));
  }

  rename(name: string, newName: string, { expected }: Precondition = {}): Promise<void> {
    return this.#access.change((owner) => {
      if (expected) owner.refuseChanged(name, expected);
      return rename(owner, name, newName);
    });
  }

  /** Takes `BE@NAME`. */
  rollback(snapshot: string): Promise<void> {
    return this.#access.change((owner) => rollback(owner, snapshot));
  }

  /** Takes a boot environment, whose snapshots go with it, or one snapshot. Clones survive. */
  destroy(name: string, options: DestroyOptions & Precondition = {}): Promise<void> {
    return this.#access.change((owner) => {
      if (options.expected) owner.refuseChanged(name, options.expected);
      return destroy(owner, name, options);
    });
  }

  unmount(name: string, options: UnmountOptions = {}): Promise<void> {
    return this.#access.change((owner) => owner.unmount(owner.get(name), options));
  }

  /** Writes a boot environment, or a snapshot of one, to an open file or pipe. */
  export(name: string, fd: number): Promise<void> {
    return this.#access.send((owner, hold) => prepareExport(owner, name, { fd, hold }));
  }

  import(name: string, fd: number, options: NewEnvironmentOptions = {}): Promise<void> {
    return this.#access.change((owner) => importEnvironment(owner, name, fd, options));
  }
}

export function create<E extends AnyEnvironment>(
  owner: Owner<E>,
  name: string,
  options: CreateOptions,
  overrides?: Partial<E["facts"]>,
): Promise<void> {
  return owner.add(name, options, () => clone(owner, name, options, overrides));
}

/** Makes the datasets, and changes nothing about what boots. */
export async function clone<E extends AnyEnvironment>(
  owner: Owner<E>,
  name: string,
  options: CreateOptions,
  overrides?: Partial<E["facts"]>,
): Promise<E> {
  const fresh = newFacts(options);
  const { source, snapshot } = owner.sourceOf(name, options.from);
  const origin = snapshot ? decoded(snapshot) : await owner.takeSnapshot(source);
  return owner.clone(name, { source, origin, isNamed: snapshot !== undefined, fresh, depth: options.depth, overrides });
}

/** Runs under the pool's lock, and returns what writes the stream without the lock. */
export async function prepareExport<E extends AnyEnvironment>(
  owner: Owner<E>,
  name: string,
  { fd, hold }: { readonly fd: number; readonly hold: Hold },
): Promise<Send<void>> {
  const { pool, log, signal } = owner.system;
  const snapshot = await snapshotFor(owner, name);
  hold(snapshot.name);
  const header = await owner.exportHeader(owner.get(splitSnapshotName(name)[0]), snapshot);
  return async () => {
    await writeHeader(fd, header);
    await pool.send(snapshot.name, fd, { log, signal });
  };
}

export function importEnvironment<E extends AnyEnvironment>(
  owner: Owner<E>,
  name: string,
  fd: number,
  options: NewEnvironmentOptions,
): Promise<void> {
  return owner.add(name, options, () => owner.receive(name, fd, options));
}

/** The snapshot `BE@NAME`, or for `BE` a new one that lasts while something needs it. */
export async function snapshotFor<E extends AnyEnvironment>(owner: Owner<E>, name: string): Promise<SnapshotSource> {
  return name.includes("@") ? decoded(owner.getSnapshot(name)) : await owner.takeSnapshot(owner.get(name));
}

function decoded({ name, facts }: Snapshot): SnapshotSource {
  return { name, facts: decodeSnapshotFacts(facts) };
}

export async function rename<E extends AnyEnvironment>(owner: Owner<E>, name: string, newName: string): Promise<void> {
  const environment = owner.get(name, "rename");
  const dataset = owner.renamedDataset(environment, newName);
  owner.refuseRunning(environment, "rename");
  using _claim = await claimFrom(owner, environment);
  await owner.whileOutOfUse(environment, () => owner.system.pool.rename(environment.dataset, dataset));
}

async function rollback<E extends AnyEnvironment>(owner: Owner<E>, name: string): Promise<void> {
  const environment = owner.get(splitSnapshotName(name)[0], "roll back");
  const snapshot = owner.getSnapshot(name);
  owner.refuseRunning(
    environment,
    "roll back",
    `Boot a clone of the snapshot instead: beadm create -a -e ${name} NAME`,
  );
  using _claim = await claimFrom(owner, environment);
  await owner.whileOutOfUse(environment, () => owner.system.pool.rollback(snapshot.name), snapshot);
}

/** `name` is a boot environment, or a snapshot as `BE@NAME`. */
export async function destroy<E extends AnyEnvironment>(
  owner: Owner<E>,
  name: string,
  options: DestroyOptions = {},
): Promise<void> {
  await (name.includes("@") ? destroySnapshot(owner, name) : destroyEnvironment(owner, owner.get(name), options));
  await sweep(owner.system);
  await owner.system.pool.commit();
}

async function destroyEnvironment<E extends AnyEnvironment>(
  owner: Owner<E>,
  environment: E,
  options: DestroyOptions,
): Promise<void> {
  owner.refuseRunning(environment, "destroy");
  const remove = await owner.prepareRemoval(environment);
  if (options.force) await owner.unmount(environment, { force: true, ifMounted: true });
  using _claim = await claimFrom(owner, environment);
  await remove();
  if (options.origin && localOriginOf(environment) !== null) await destroyOrigin(owner, environment);
}

async function destroyOrigin<E extends AnyEnvironment>(owner: Owner<E>, destroyed: E): Promise<void> {
  // On ZFS, the clones of the destroyed boot environment may have its origin for their own by now.
  const { datasets, snapshots } = await owner.system.pool.list();
  const origin = snapshots.find(({ name }) => name === destroyed.origin);
  if (!origin || datasets.some((dataset) => dataset.origin === origin.name)) return;
  if (dependants(owner, origin).every((other) => other === destroyed)) await owner.system.pool.destroy(origin.name);
}

async function destroySnapshot<E extends AnyEnvironment>(owner: Owner<E>, name: string): Promise<void> {
  const snapshot = owner.getSnapshot(name);
  const clones = dependants(owner, snapshot);
  if (clones.length > 0) throw owner.hasClonesError(name, clones);
  refuseHeld(owner.system.pool, snapshot.name, name);
  await owner.system.pool.destroy(snapshot.name);
}

/** A snapshot's clones, and the updates whose carry-over starts from it. */
function dependants<E extends AnyEnvironment>({ all }: Owner<E>, snapshot: Snapshot): E[] {
  const { uuid } = decodeSnapshotFacts(snapshot.facts);
  return all.filter(
    ({ origin, facts }) => origin === snapshot.name || snapshotsAwaitedBy(facts).some((other) => other === uuid),
  );
}

function claimFrom<E extends AnyEnvironment>(owner: Owner<E>, environment: E): Promise<Disposable> {
  return claim(owner.system, { name: owner.nameOf(environment), dataset: environment.dataset });
}
