import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { GharialError } from "../base/errors.js";
import { makeFolders } from "../base/files.js";
import { requireRoot } from "../base/host.js";
import { tryLock, waitForLock } from "../base/lock.js";
import type { Operation } from "../base/log.js";
import { Scope } from "../base/scope.js";
import { Tree } from "../base/tree.js";
import { EnvironmentList } from "../be/list.js";
import { openSystem, type System, type SystemAccess } from "../be/system.js";
import { runsBootEnvironment } from "../storage/backends.js";
import { type ActiveZone, activeZones, RUNTIME_FOLDER } from "./runtime/record.js";
import { type StoredZone, ZoneStore } from "./store.js";

export interface HostOptions extends SystemAccess {
  /** An image or a disk, whose default boot environment then stands for the host. */
  readonly pool?: string;
  /** A system that is mounted there. Its zones can be configured, listed and marked, and no more. */
  readonly root?: string;
}

export type ZoneState = "configured" | "incomplete" | "installed" | ActiveZone["state"];

/** The key of the machine that we run on. */
export const THIS_MACHINE = "global";
const MOUNTED = "mounted";

/** The system that zones belong to: its configurations, its pool if it has one, and what runs of it. */
export class ZoneHost implements AsyncDisposable {
  #system: System | undefined;

  private constructor(
    /** Tells its running zones from those of another pool. */
    readonly key: string,
    readonly store: ZoneStore,
    readonly options: HostOptions,
    private readonly resources: Scope,
  ) {}

  static async open(options: HostOptions = {}): Promise<ZoneHost> {
    const { pool, root = "/", log, signal } = options;
    await using scope = new Scope();
    if (pool === undefined || root !== "/") {
      if (!existsSync(root)) throw new GharialError("no-such-root", `there is no folder ${root}`);
      const key = resolve(root) === "/" ? THIS_MACHINE : MOUNTED;
      return new ZoneHost(key, new ZoneStore(new Tree(resolve(root))), { log, signal }, scope.move());
    }
    const system = scope.use(await openSystem(pool, { passphrase: options.passphrase, log, signal }));
    const list = await EnvironmentList.read(system);
    const files = scope.use(await system.pool.open(list.current.dataset));
    const store = new ZoneStore(new Tree(files.root));
    const spec = list.running ? undefined : existsSync(pool) ? resolve(pool) : pool;
    const host = new ZoneHost(hostKeyOf(system, list), store, { pool: spec, log, signal }, scope.move());
    host.#system = system;
    return host;
  }

  get operation(): Operation {
    return { log: this.options.log, signal: this.options.signal };
  }

  /** Nothing, on a machine that has no boot environments. */
  async system(): Promise<System | undefined> {
    this.refuseMounted();
    if (!this.#system && runsBootEnvironment()) {
      this.#system = this.resources.use(await openSystem(undefined, this.operation));
    }
    return this.#system;
  }

  async requireSystem(): Promise<System> {
    const system = await this.system();
    if (system) return system;
    throw new GharialError("no-pool", "this needs a pool, and this machine does not run from a boot environment");
  }

  refuseMounted(): void {
    if (this.key === MOUNTED)
      throw new GharialError("usage", "the zones of another root can only be listed and marked");
  }

  active(): ActiveZone[] {
    return activeZones().filter(({ host }) => host === this.key);
  }

  findActive(name: string): ActiveZone | undefined {
    return this.active().find((zone) => zone.name === name);
  }

  stateOf({ config, installation }: StoredZone): ZoneState {
    return this.findActive(config.name)?.state ?? installation?.state ?? "configured";
  }

  /** Returns the zone if it is in one of these states. `action` completes "cannot ...". */
  inState(name: string, action: string, ...states: readonly ZoneState[]): StoredZone {
    const zone = this.store.get(name);
    const state = this.stateOf(zone);
    if (states.includes(state)) return zone;
    throw new GharialError("wrong-state", `cannot ${action}: it is ${state.replace("_", " ")}`, {
      hint:
        state === "incomplete" ? "`uninstall` clears that." : `It must be ${states.join(" or ").replace("_", " ")}.`,
    });
  }

  /** Keeps every other command from changing the zone or its state. */
  async lock(name: string, { wait = false }: { readonly wait?: boolean } = {}): Promise<Disposable> {
    if (this.key === MOUNTED) return waitForLock(this.store.tree.root, this.operation);
    requireRoot("change a zone");
    const file = join(RUNTIME_FOLDER, "locks", `${this.key}-${encodeURIComponent(name)}`);
    makeFolders(join(RUNTIME_FOLDER, "locks"));
    const lock = wait ? await waitForLock(file, this.operation) : tryLock(file);
    if (lock) return lock;
    throw new GharialError("busy", "another command is at work on it", { hint: "Try again when that has finished." });
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.resources[Symbol.asyncDispose]();
  }
}

export function hostKeyOf({ pool }: System, { running }: EnvironmentList): string {
  return running ? THIS_MACHINE : (pool.instance ?? pool.uuid).slice(0, 8);
}
