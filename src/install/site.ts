import { GharialError } from "../base/errors.js";
import type { Operation } from "../base/log.js";
import { MountedSystem } from "../base/mounted-system.js";
import { MountNamespace } from "../base/namespace.js";
import { Scope } from "../base/scope.js";
import { datasetOf } from "../be/names.js";
import { partitionDevice } from "../boot/partitions.js";
import { openPool } from "../storage/backends.js";
import { Disk } from "../storage/disk.js";
import { mountTree } from "../storage/layout.js";
import type { Pool } from "../storage/pool.js";

/** What the `target` step made. */
export interface TargetFacts {
  readonly poolUuid: string;
  readonly environment: string;
}

export interface Storage {
  readonly disk: Disk;
  readonly pool: Pool;
}

export interface OpenSite extends Storage {
  /** The boot environment with the shared datasets. */
  readonly system: MountedSystem;
}

/** Holds the target's loop devices and mounts from step to step. It can be closed, and opened again. */
export class Site implements AsyncDisposable {
  #storage: Storage | undefined;
  #system: MountedSystem | undefined;
  readonly #resources = new Scope();

  /** `path` is the image or device. It is never taken from saved state, which may have been copied from elsewhere. */
  constructor(readonly path: string) {}

  /** Opens the pool, and mounts none of its datasets. */
  async storage(target: TargetFacts): Promise<Storage> {
    if (this.#storage) return this.#storage;
    await using scope = new Scope();
    const disk = scope.use(Disk.open(this.path));
    const pool = scope.use(await openPool([await partitionDevice(disk, "rootPool")]));
    if (pool.uuid !== target.poolUuid)
      throw new GharialError("foreign-pool", `${this.path} holds another install's pool`);
    this.#resources.use(scope.move());
    return (this.#storage = { disk, pool });
  }

  async open(target: TargetFacts, operation: Operation): Promise<OpenSite> {
    const storage = await this.storage(target);
    if (!this.#system) {
      const namespace = this.#resources.use(await MountNamespace.create());
      const root = await mountTree(storage.pool, datasetOf(target.environment), namespace, operation);
      this.#system = new MountedSystem(namespace, root);
    }
    return { ...storage, system: this.#system };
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
