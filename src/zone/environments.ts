import { GharialError } from "../base/errors.js";
import { MountNamespace } from "../base/namespace.js";
import { MountedSystem } from "../base/sandbox.js";
import { exclusively, sendHeld, sweep } from "../be/change.js";
import type { NewEnvironmentOptions } from "../be/create.js";
import type { BootEnvironment } from "../be/describe.js";
import { diff, type Difference } from "../be/diff.js";
import { type ExecOptions, requireCommand } from "../be/enter.js";
import { EnvironmentList } from "../be/list.js";
import type { MountOptions } from "../be/mount.js";
import { checkName } from "../be/names.js";
import { Environments, snapshotFor } from "../be/operations.js";
import { holdDataset } from "../be/snapshots.js";
import { activateZone, snapshotZone, type ZoneEnvironment } from "../be/zones.js";
import { mountTree } from "../storage/layout.js";
import { splitSnapshotName } from "../storage/pool.js";
import { type HostOptions, ZoneHost } from "./host.js";
import { noBootForOnce, refuseCaller, ZoneOwner, type ZoneStatus } from "./owner.js";
import { visit } from "./runtime/visit.js";

export type ZoneBootEnvironment = BootEnvironment & ZoneStatus;

/** The boot environments of zones, named `zbe://ZONE/NAME`. The methods are those of `BootEnvironments`. */
export class ZoneEnvironments extends Environments<ZoneEnvironment, ZoneStatus> implements AsyncDisposable {
  readonly #host: ZoneHost;
  readonly #caller: string | undefined;

  private constructor(host: ZoneHost, caller: string | undefined) {
    super({
      read: () => this.#read(),
      change: (work) => this.#change(work),
      send: async (prepare) => {
        refuseCaller(caller, "export");
        await sendHeld(await host.requireSystem(), async (list, hold) => prepare(await this.#read(list), hold));
      },
    });
    this.#host = host;
    this.#caller = caller;
  }

  /** With a `caller`, only that zone's are within reach, and they go by their plain names. */
  static async open({
    caller,
    ...options
  }: HostOptions & { readonly caller?: string } = {}): Promise<ZoneEnvironments> {
    return new ZoneEnvironments(await ZoneHost.open(options), caller);
  }

  snapshot(text: string): Promise<string> {
    return this.#change(async (owner) => {
      const [name, label = ""] = splitSnapshotName(text);
      checkName(label, "snapshot");
      const environment = owner.get(name, "snapshot");
      owner.refuseTooMany(environment.folder);
      await snapshotZone(owner.system.pool, environment, label);
      return text;
    });
  }

  /** The zone takes it up at its next boot. */
  activate(text: string, { once = false }: { readonly once?: boolean } = {}): Promise<void> {
    if (once) throw noBootForOnce();
    return this.#change((owner) => activateZone(owner.system.pool, owner.get(text, "activate")));
  }

  /** On the host, none of its programs can gain privileges and none of its devices can be opened. */
  mount(text: string, options: MountOptions = {}): Promise<string> {
    if (options.bootPool) throw new GharialError("usage", "a zone has no boot pool");
    return this.#change((owner) => owner.mount(text, options));
  }

  /** A zone that runs could swap a folder for a link while we look, so only snapshots are read. */
  diff(from: string, to: string): Promise<Difference> {
    return this.#change(async (owner) => {
      const before = await snapshotFor(owner, from);
      const after = await snapshotFor(owner, to);
      return diff(owner.system.pool, before.name, after.name);
    });
  }

  /** The command is confined as the zone is, but has the host's network. */
  async exec(text: string, argv: readonly string[], options: ExecOptions = {}): Promise<number> {
    refuseCaller(this.#caller, "exec");
    const owner = await this.#read();
    const { pool, log, signal } = owner.system;
    const environment = owner.get(text);
    using _hold = holdDataset(pool, environment.dataset, text);
    const [command, ...args] = requireCommand(argv);
    await using namespace = await MountNamespace.create();
    const root = await mountTree(pool, environment.dataset, namespace, { log, signal, shared: false });
    const inside = await visit(new MountedSystem(namespace, root), owner.zoneOf(environment), { log, signal });
    return (await inside(command, args, { ...options, log, signal, accept: "any" })).status;
  }

  override import(text: string, fd: number, options?: NewEnvironmentOptions): Promise<void> {
    refuseCaller(this.#caller, "import");
    return super.import(text, fd, options);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#host[Symbol.asyncDispose]();
  }

  async #read(list?: EnvironmentList): Promise<ZoneOwner> {
    const system = await this.#host.requireSystem();
    return new ZoneOwner(this.#host, system, list ?? (await EnvironmentList.read(system)), this.#caller);
  }

  async #change<T>(work: (owner: ZoneOwner) => Promise<T>): Promise<T> {
    const system = await this.#host.requireSystem();
    return exclusively(system, async (list) => {
      try {
        return await work(await this.#read(list));
      } finally {
        await sweep(system);
        await system.pool.commit();
      }
    });
  }
}
