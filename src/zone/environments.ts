import { GharialError } from "../base/errors.js";
import { MountNamespace } from "../base/namespace.js";
import { MountedSystem } from "../base/sandbox.js";
import { exclusively, sweep } from "../be/change.js";
import { type CreateOptions, type NewEnvironmentOptions, newFacts } from "../be/create.js";
import type { DestroyOptions } from "../be/destroy.js";
import { type Difference, diffTrees } from "../be/diff.js";
import type { ExecOptions } from "../be/enter.js";
import type { ListOptions } from "../be/environments.js";
import { decodeSnapshotFacts, encodeFacts } from "../be/facts.js";
import { refuseHeld } from "../be/holds.js";
import { EnvironmentList } from "../be/list.js";
import { claim, type MountOptions, mount, type UnmountOptions, unmountEverywhere } from "../be/mount.js";
import { checkName } from "../be/names.js";
import type { Precondition } from "../be/precondition.js";
import { sendHeld } from "../be/send.js";
import {
  activateZone,
  createZoneEnvironment,
  snapshotZone,
  type ZoneEnvironment,
  ZoneEnvironmentList,
  zoneDataset,
} from "../be/zones.js";
import { readHeader, writeHeader } from "../storage/framing.js";
import { mountTree } from "../storage/layout.js";
import { splitSnapshotName } from "../storage/pool.js";
import { mountForCaller, unmountForCaller } from "./environment-mounts.js";
import { EnvironmentView, type ZoneBootEnvironment } from "./environment-view.js";
import { type HostOptions, ZoneHost } from "./host.js";
import { visit } from "./runtime/visit.js";

export type { ZoneBootEnvironment };

const STREAM = { gharial: "zone-boot-environment", format: 1 };
/** Boot environments and snapshots together, so that a zone cannot make the host's commands slow. */
const MOST_FROM_INSIDE = 256;

/** The boot environments of zones, named `zbe://ZONE/NAME`. The methods are those of `BootEnvironments`. */
export class ZoneEnvironments implements AsyncDisposable {
  readonly #host: ZoneHost;
  readonly #caller: string | undefined;

  private constructor(host: ZoneHost, caller: string | undefined) {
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

  async list({ names, exactSpace }: ListOptions = {}): Promise<ZoneBootEnvironment[]> {
    const view = await this.#view();
    const patterns = names ?? (this.#caller === undefined ? undefined : ["*"]);
    const chosen = patterns && new Set(patterns.flatMap((name) => view.select(name)));
    return view.describe(
      view.zones.all.filter((environment) => chosen?.has(environment) ?? true),
      exactSpace,
    );
  }

  create(text: string, options: CreateOptions = {}): Promise<void> {
    return this.#change(async (view) => {
      const { pool } = view.system;
      const { zone, folder, name } = this.#newName(view, text, options);
      const from = options.from?.replace(/^(?!zbe:)/, `zbe://${zone}/`);
      const source = from === undefined ? view.sourceOf(folder) : view.getBootable(splitSnapshotName(from)[0], "clone");
      if (source.folder !== folder)
        throw new GharialError("usage", "the source must be of the same zone", {
          hint: "`zoneadm clone` makes another zone of it.",
        });
      const {
        facts: { description, properties: own },
        native,
      } = newFacts(options);
      const origin = from?.includes("@") ? view.getSnapshot(from).name : (await snapshotZone(pool, source)).name;
      const facts = { parent: view.current.facts.uuid, description, properties: own };
      const created = await createZoneEnvironment(pool, { folder, name, origin, facts, properties: native });
      if (options.activate) await activateZone(pool, created);
    });
  }

  snapshot(text: string): Promise<string> {
    return this.#change(async (view) => {
      const [owner, label = ""] = splitSnapshotName(text);
      checkName(label, "snapshot");
      const environment = view.getBootable(owner, "snapshot");
      this.#refuseTooMany(view, environment.folder);
      await snapshotZone(view.system.pool, environment, label);
      return text;
    });
  }

  /** The zone takes it up at its next boot. */
  activate(text: string, { once = false }: { readonly once?: boolean } = {}): Promise<void> {
    refuseOnce(once);
    return this.#change((view) => activateZone(view.system.pool, view.getBootable(text, "activate")));
  }

  destroy(
    text: string,
    { force = false, origin = false, expected }: DestroyOptions & Precondition = {},
  ): Promise<void> {
    return this.#change(async (view) => {
      const { pool } = view.system;
      if (text.includes("@")) return destroySnapshot(view, text);
      const environment = view.get(text);
      if (expected && expected.uuid !== environment.facts.uuid)
        throw new GharialError("changed", `${text} is another boot environment by now, so nothing was done`);
      refuseRunning(view, environment, "destroy");
      if (view.zones.isActive(environment) && view.list.withUuid(environment.facts.parent)) {
        throw new GharialError("be-active", `cannot destroy ${text}: the zone boots from it`, {
          hint: "Activate another first, or destroy the host's boot environment that it belongs to.",
        });
      }
      if (force) await this.#unmount(view, environment, { force, ifMounted: true });
      using _claim = await claim(view.system, named(view, environment));
      await pool.destroy(environment.dataset);
      const source =
        origin && environment.origin?.split("/")[1] === environment.folder ? environment.origin : undefined;
      const left = await ZoneEnvironmentList.read(pool);
      if (left.snapshots.some(({ name }) => name === source) && !left.all.some((other) => other.origin === source)) {
        await pool.destroy(source ?? "");
      }
    });
  }

  rename(text: string, newText: string): Promise<void> {
    return this.#change(async (view) => {
      const environment = view.getBootable(text, "rename");
      const { folder, name } = this.#newName(
        view,
        newText.replace(/^(?!zbe:)/, `zbe://${view.zoneOf(environment)}/`),
        {},
      );
      if (folder !== environment.folder)
        throw new GharialError("usage", "a boot environment cannot go to another zone");
      refuseRunning(view, environment, "rename");
      using _claim = await claim(view.system, named(view, environment));
      await view.system.pool.rename(environment.dataset, zoneDataset(folder, name));
    });
  }

  rollback(text: string): Promise<void> {
    return this.#change(async (view) => {
      const environment = view.getBootable(splitSnapshotName(text)[0], "roll back");
      refuseRunning(view, environment, "roll back");
      using _claim = await claim(view.system, named(view, environment));
      await view.system.pool.rollback(view.getSnapshot(text).name);
    });
  }

  /** On the host, none of its programs can gain privileges and none of its devices can be opened. */
  mount(text: string, options: MountOptions = {}): Promise<string> {
    if (options.bootPool) throw new GharialError("usage", "a zone has no boot pool");
    return this.#change((view) =>
      this.#caller === undefined
        ? mount(view.system, named(view, view.get(text)), options, ["nosuid", "nodev"])
        : mountForCaller(view, view.getBootable(text, "mount"), options),
    );
  }

  unmount(text: string, options: UnmountOptions = {}): Promise<void> {
    return this.#change((view) => this.#unmount(view, view.get(text), options));
  }

  /** A zone that runs could swap a folder for a link while we look, so only snapshots are read. */
  diff(from: string, to: string): Promise<Difference> {
    return this.#change(async (view) => {
      const { pool } = view.system;
      await using before = await pool.open(await frozen(view, from));
      await using after = await pool.open(await frozen(view, to));
      return diffTrees(before.root, after.root);
    });
  }

  /** The command is confined as the zone is, but has the host's network. */
  async exec(text: string, [command = "", ...args]: readonly string[], options: ExecOptions = {}): Promise<number> {
    this.#refuseCaller("exec");
    const view = await this.#view();
    const { pool, log, signal } = view.system;
    const environment = view.get(text);
    using hold = pool.tryLock({ dataset: environment.dataset, shared: true });
    if (!hold) throw new GharialError("busy", `another command is changing ${text}`);
    await using namespace = await MountNamespace.create();
    const root = await mountTree(pool, environment.dataset, namespace, { log, signal, shared: false });
    const inside = await visit(new MountedSystem(namespace, root), view.zoneOf(environment), { log, signal });
    return (await inside(command, args, { ...options, log, signal, accept: "any" })).status;
  }

  async export(text: string, fd: number): Promise<void> {
    this.#refuseCaller("export");
    const system = await this.#host.requireSystem();
    const { pool, log, signal } = system;
    await sendHeld(system, async (list, hold) => {
      const snapshot = await frozen(await this.#view(list), text);
      hold(snapshot);
      return () => {
        writeHeader(fd, { ...STREAM, poolType: pool.type });
        return pool.send(snapshot, fd, { log, signal });
      };
    });
  }

  import(text: string, fd: number, options: NewEnvironmentOptions = {}): Promise<void> {
    this.#refuseCaller("import");
    return this.#change(async (view) => {
      const { pool, log, signal } = view.system;
      const { folder, name } = this.#newName(view, text, options);
      const { gharial, format, poolType } = readHeader(fd);
      if (gharial !== STREAM.gharial || format !== STREAM.format || poolType !== pool.type) {
        throw new GharialError("bad-stream", `the stream is not a zone's boot environment from a ${pool.type} pool`);
      }
      const { uuid, description } = newFacts(options).facts;
      const facts = encodeFacts({ uuid, description, parent: view.current.facts.uuid });
      await pool.receive(zoneDataset(folder, name), fd, { facts, log, signal });
      if (options.activate) await activateZone(pool, (await this.#view()).get(text));
    });
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#host[Symbol.asyncDispose]();
  }

  async #unmount(view: EnvironmentView, environment: ZoneEnvironment, options: UnmountOptions): Promise<void> {
    refuseRunning(view, environment, "unmount");
    if (this.#caller === undefined) await unmountEverywhere(view.system, named(view, environment), options);
    else if (!(await unmountForCaller(view, environment, options.force ?? false)) && !options.ifMounted) {
      throw new GharialError("be-not-mounted", `${environment.name} is not mounted`);
    }
  }

  #newName(
    view: EnvironmentView,
    text: string,
    { activate, properties = {} }: NewEnvironmentOptions,
  ): ReturnType<EnvironmentView["parse"]> {
    const parsed = view.parse(text);
    checkName(parsed.name);
    refuseOnce(activate === "once");
    if (Object.keys(properties).length > 0) this.#refuseCaller("setting properties");
    this.#refuseTooMany(view, parsed.folder);
    if (!view.zones.all.some(({ folder, name }) => folder === parsed.folder && name === parsed.name)) return parsed;
    throw new GharialError("name-taken", `there is a boot environment "${text}" already`);
  }

  #refuseTooMany({ zones }: EnvironmentView, folder: string): void {
    const owned = [...zones.all, ...zones.snapshots].filter(({ dataset }) => dataset.split("/")[1] === folder);
    if (this.#caller === undefined || owned.length < MOST_FROM_INSIDE) return;
    throw new GharialError(
      "too-many",
      `a zone can give itself at most ${MOST_FROM_INSIDE} boot environments and snapshots`,
    );
  }

  #refuseCaller(what: string): void {
    if (this.#caller !== undefined) throw new GharialError("not-allowed", `${what} is for the host's administrator`);
  }

  async #view(list?: EnvironmentList): Promise<EnvironmentView> {
    const system = await this.#host.requireSystem();
    return new EnvironmentView(this.#host, system, list ?? (await EnvironmentList.read(system)), this.#caller);
  }

  async #change<T>(work: (view: EnvironmentView) => Promise<T>): Promise<T> {
    const system = await this.#host.requireSystem();
    return exclusively(system, async (list) => {
      try {
        return await work(await this.#view(list));
      } finally {
        await sweep(system);
        await system.pool.commit();
      }
    });
  }
}

function named(view: EnvironmentView, environment: ZoneEnvironment): { name: string; dataset: string } {
  return { name: view.nameOf(environment), dataset: environment.dataset };
}

/** The snapshot of that name, or one of the boot environment that lasts while something holds it. */
async function frozen(view: EnvironmentView, text: string): Promise<string> {
  return text.includes("@") ? view.getSnapshot(text).name : (await snapshotZone(view.system.pool, view.get(text))).name;
}

async function destroySnapshot(view: EnvironmentView, text: string): Promise<void> {
  const { name, facts } = view.getSnapshot(text);
  const { uuid = "" } = decodeSnapshotFacts(facts);
  if (view.zones.all.some(({ origin, facts: { carryOver } }) => origin === name || carryOver?.base === uuid)) {
    throw new GharialError("has-clones", `cannot destroy ${text}: another boot environment came from it`);
  }
  refuseHeld(view.system.pool, name, text);
  await view.system.pool.destroy(name);
}

function refuseRunning(view: EnvironmentView, environment: ZoneEnvironment, verb: string): void {
  if (!view.isRunning(environment)) return;
  throw new GharialError("be-running", `cannot ${verb} ${view.nameOf(environment)}: the zone runs from it`);
}

function refuseOnce(once: boolean): void {
  if (once) throw new GharialError("usage", "a zone's boot environment cannot be activated for one boot only");
}
