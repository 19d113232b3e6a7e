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
  /** The image or device. */
  readonly disk: string;
  readonly environment: string;
}

export interface OpenSite {
  readonly disk: Disk;
  readonly pool: Pool;
  /** The boot environment with the shared datasets. */
  readonly system: MountedSystem;
}

/** Holds the target's loop devices and mounts from step to step. It can be closed, and opened again. */
export class Site implements AsyncDisposable {
  #open: OpenSite | undefined;
  #resources = new Scope();

  async open(target: TargetFacts, operation: Operation): Promise<OpenSite> {
    if (this.#open) return this.#open;
    await using scope = new Scope();
    const disk = scope.use(Disk.open(target.disk));
    const pool = scope.use(await openPool([await partitionDevice(disk, "rootPool")]));
    const namespace = scope.use(await MountNamespace.create());
    const root = await mountTree(pool, datasetOf(target.environment), namespace, operation);
    this.#open = { disk, pool, system: new MountedSystem(namespace, root) };
    this.#resources = scope.move();
    return this.#open;
  }

  async close(): Promise<void> {
    this.#open = undefined;
    await this.#resources[Symbol.asyncDispose]();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
