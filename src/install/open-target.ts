import { GharialError } from "../base/errors.js";
import type { Operation } from "../base/log.js";
import { MountNamespace } from "../base/namespace.js";
import { mapNonEmpty, type NonEmpty, nonEmpty } from "../base/parse.js";
import { MountedSystem } from "../base/sandbox.js";
import { Scope } from "../base/scope.js";
import { lockAtOnce } from "../be/change.js";
import { datasetOf } from "../be/names.js";
import { partitionDevice } from "../block/layout.js";
import { DeviceStack, type Disk } from "../block/stack.js";
import { type InputData, Key } from "../engine/index.js";
import { openPool } from "../storage/backends.js";
import { mountTree } from "../storage/layout.js";
import type { Pool } from "../storage/pool.js";
import { Stage } from "../storage/stage.js";
import { bootDisksOf, rootOf } from "../target/plan.js";
import { openPlannedPool, poolsInUse } from "../target/populate.js";
import type { InstallPlan } from "./plan.js";
import { stageFile } from "./resume/work-folder.js";

/** What the `target` step made. */
export const TARGET = Key.persistent<{ readonly poolUuid: string; readonly environment: string }>("installation");

/** The context of a step or of the workspace, once the `target` step has run. */
interface TargetContext extends Operation {
  readonly data: Pick<InputData, "get">;
}

export interface Storage {
  /** The disks of the root pool. */
  readonly bootDisks: NonEmpty<Disk>;
  readonly allDisks: DeviceStack;
  readonly pool: Pool;
  /** Where the steps write and are snapshotted: the pool itself, or its stage. */
  readonly workPool: Pool;
}

type OpenRoot = Pick<Storage, "allDisks" | "pool">;

export interface MountedTarget extends Storage {
  /** The boot environment, with the shared datasets if they are new. */
  readonly system: MountedSystem;
}

/** Holds the target's loop devices and mounts from step to step. It can be closed, and opened again. */
export class OpenTarget implements AsyncDisposable {
  /** In a pool that was there before, the install touches nothing but its own boot environment until it finishes. */
  readonly ownsSharedDatasets: boolean;
  #adopted: OpenRoot | undefined;
  #storage: Storage | undefined;
  #system: MountedSystem | undefined;
  #dataPools: Pool[] | undefined;
  #stage: Stage | undefined;
  readonly #resources = new Scope();
  /** Holds the lock of a pool that was there before, until the last step takes that lock itself. */
  readonly #poolLock = new Scope();
  /** The mount namespaces. They are closed first, because a pool cannot be closed while it is mounted. */
  readonly #mounts = new Scope();

  /** The disks come from the plan, and never from saved state, which may have been copied from elsewhere. */
  constructor(private readonly plan: InstallPlan) {
    this.ownsSharedDatasets = rootOf(plan.target).settings.action === "create";
  }

  /** Takes over the root pool and its disks while they are open, with the `resources` that close them. */
  adopt(open: OpenRoot, resources: Scope): void {
    this.#adopted = open;
    this.#resources.use(resources);
  }

  /** Opens the pool, and mounts none of its datasets. */
  async storage({ data, log, signal }: TargetContext): Promise<Storage> {
    if (this.#storage) return this.#storage;
    const target = data.get(TARGET);
    await using scope = new Scope();
    const allDisks = this.#adopted?.allDisks ?? scope.use(new DeviceStack(this.plan.poolAccess.keyring));
    const bootDisks = mapNonEmpty(nonEmpty(bootDisksOf(this.plan.target), "boot disks"), (path) => allDisks.disk(path));
    const root = rootOf(this.plan.target);
    const devices = await Promise.all(bootDisks.map((disk) => partitionDevice(disk, "rootPool")));
    const access = await this.plan.poolAccess.to(root, { log, signal });
    const pool = this.#adopted?.pool ?? scope.use(await openPool(await allDisks.unlock(devices, access), access));
    if (pool.uuid !== target.poolUuid) {
      throw new GharialError("foreign-pool", `${bootDisks[0].path} holds another install's pool`);
    }
    await using lock = new Scope();
    if (!this.ownsSharedDatasets) {
      lock.use(lockAtOnce(pool));
      await pool.recover();
    }
    const layout = {
      system: datasetOf(target.environment),
      children: root.datasets.inEnvironment.map(({ mountpoint }) => mountpoint.slice(1)),
      shared: this.ownsSharedDatasets ? root.datasets.shared : [],
    };
    this.#stage = await Stage.openIfNeeded(pool, stageFile(this.plan.destination), layout, { log, signal });
    if (this.#stage) scope.use(this.#stage);
    this.#poolLock.use(lock.move());
    this.#resources.use(scope.move());
    return (this.#storage = { bootDisks, allDisks, pool, workPool: this.#stage?.pool ?? pool });
  }

  async open(context: TargetContext): Promise<MountedTarget> {
    const storage = await this.storage(context);
    this.#system ??= await this.#mount(storage.workPool, context);
    return { ...storage, system: this.#system };
  }

  /** Like `open`, but with the system in the pool itself, where a stage has held it so far, and with the data pools. */
  async mountInPool(context: TargetContext): Promise<MountedTarget & { readonly dataPools: Pool[] }> {
    const storage = await this.storage(context);
    const operation = { log: context.log, signal: context.signal };
    const dataPools = await this.openDataPools(storage, operation);
    await this.#stage?.copyToPool(operation);
    // In a new namespace, which sees whatever the data pools have mounted for us.
    this.#system = await this.#mount(storage.pool, context);
    await this.#poolLock[Symbol.asyncDispose]();
    return { ...storage, dataPools, system: this.#system };
  }

  /** The data pools stay open until the target is closed. */
  async openDataPools({ allDisks }: Storage, operation: Operation): Promise<Pool[]> {
    const pools = (this.#dataPools ??= []);
    const planned = poolsInUse(this.plan.target).filter(({ root }) => !root);
    for (const plan of planned.slice(pools.length)) {
      const access = await this.plan.poolAccess.to(plan, operation);
      pools.push(this.#resources.use(await openPlannedPool(plan, allDisks, access)));
    }
    return pools;
  }

  async close(): Promise<void> {
    this.#adopted = undefined;
    this.#storage = undefined;
    this.#system = undefined;
    this.#dataPools = undefined;
    this.#stage = undefined;
    await this.#mounts[Symbol.asyncDispose]();
    await this.#poolLock[Symbol.asyncDispose]();
    await this.#resources[Symbol.asyncDispose]();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #mount(pool: Pool, { data, log, signal }: TargetContext): Promise<MountedSystem> {
    const namespace = this.#mounts.use(await MountNamespace.create());
    const { environment } = data.get(TARGET);
    const options = { log, signal, shared: this.ownsSharedDatasets };
    return new MountedSystem(namespace, await mountTree(pool, datasetOf(environment), namespace, options));
  }
}
