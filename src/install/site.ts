import { GharialError } from "../base/errors.js";
import type { Operation } from "../base/log.js";
import { MountedSystem } from "../base/mounted-system.js";
import { MountNamespace } from "../base/namespace.js";
import { Scope } from "../base/scope.js";
import { datasetOf } from "../be/names.js";
import { partitionDevice } from "../boot/partitions.js";
import { openPool } from "../storage/backends.js";
import type { Disk } from "../storage/disk.js";
import { mountTree } from "../storage/layout.js";
import type { Pool } from "../storage/pool.js";
import { OpenDisks } from "../target/open-disks.js";
import { bootDisksOf, rootOf, type TargetPlan } from "../target/plan.js";
import { openPlannedPool, poolsInUse } from "../target/populate.js";

/** What the `target` step made. */
export interface TargetFacts {
  readonly poolUuid: string;
  readonly environment: string;
}

export interface Storage {
  /** Those of the root pool. There is at least one. */
  readonly bootDisks: readonly [Disk, ...Disk[]];
  readonly allDisks: OpenDisks;
  readonly pool: Pool;
}

export interface OpenSite extends Storage {
  /** The boot environment, with the shared datasets if they are new. */
  readonly system: MountedSystem;
}

/** Holds the target's loop devices and mounts from step to step. It can be closed, and opened again. */
export class Site implements AsyncDisposable {
  /** In a pool that was there before, the install touches nothing but its own boot environment until it finishes. */
  readonly ownsSharedDatasets: boolean;
  #storage: Storage | undefined;
  #system: MountedSystem | undefined;
  readonly #resources = new Scope();

  /** The disks come from the plan, and never from saved state, which may have been copied from elsewhere. */
  constructor(private readonly plan: TargetPlan) {
    this.ownsSharedDatasets = rootOf(plan).settings.action === "create";
  }

  /** Opens the pool, and mounts none of its datasets. */
  async storage(target: TargetFacts): Promise<Storage> {
    if (this.#storage) return this.#storage;
    await using scope = new Scope();
    const allDisks = scope.use(new OpenDisks());
    const bootDisks = openBootDisks(this.plan, allDisks);
    const pool = scope.use(
      await openPool(await Promise.all(bootDisks.map((disk) => partitionDevice(disk, "rootPool")))),
    );
    if (pool.uuid !== target.poolUuid) {
      throw new GharialError("foreign-pool", `${bootDisks[0].path} holds another install's pool`);
    }
    this.#resources.use(scope.move());
    return (this.#storage = { bootDisks, allDisks, pool });
  }

  async open(target: TargetFacts, operation: Operation): Promise<OpenSite> {
    const storage = await this.storage(target);
    if (!this.#system) {
      const namespace = this.#resources.use(await MountNamespace.create());
      const options = { ...operation, shared: this.ownsSharedDatasets };
      const root = await mountTree(storage.pool, datasetOf(target.environment), namespace, options);
      this.#system = new MountedSystem(namespace, root);
    }
    return { ...storage, system: this.#system };
  }

  /** They stay open until this is closed. */
  async openDataPools({ allDisks }: Storage): Promise<Pool[]> {
    const pools: Pool[] = [];
    for (const plan of poolsInUse(this.plan).filter(({ root }) => !root)) {
      pools.push(this.#resources.use(await openPlannedPool(plan, allDisks)));
    }
    return pools;
  }

  async close(): Promise<void> {
    this.#storage = undefined;
    this.#system = undefined;
    await this.#resources[Symbol.asyncDispose]();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

export function openBootDisks(plan: TargetPlan, disks: OpenDisks): [Disk, ...Disk[]] {
  const [first = "", ...others] = bootDisksOf(plan);
  return [disks.disk(first), ...others.map((path) => disks.disk(path))];
}
