import { existsSync, realpathSync } from "node:fs";
import { InputError } from "../base/errors.js";
import { openNameless, reopen } from "../base/files.js";
import { required, split } from "../base/parse.js";
import { Scope } from "../base/scope.js";
import type { Firmware } from "../boot/loader.js";
import { activate, activateOnce, deactivate, deactivateOnce, waitingUpdateOf } from "./activate.js";
import { type ChangeOptions, exclusively, sendHeld } from "./change.js";
import type { CreateOptions } from "./create.js";
import { type BootEnvironment, describe, type Status } from "./describe.js";
import { type Difference, diff } from "./diff.js";
import { type ExecOptions, exec } from "./enter.js";
import { hostOwner, refuseChanged } from "./host.js";
import { type Environment, EnvironmentList } from "./list.js";
import { changeEntry, type EntryChange, reinstallLoader, updateArchive } from "./loader.js";
import { menuEntries, publish } from "./menu.js";
import { type MountOptions, mount } from "./mount.js";
import { Environments, importEnvironment } from "./operations.js";
import type { Precondition } from "./owner.js";
import { setPolicy } from "./residence.js";
import { createSnapshot } from "./snapshots.js";
import { openSystem, type System, type SystemAccess } from "./system.js";

export interface OpenOptions extends SystemAccess, ChangeOptions {
  /** An image, a disk or a partition of one. By default, the system that this machine runs. */
  readonly pool?: string;
}

export interface BootMenu {
  /** In seconds; -1 is for ever. */
  readonly timeout: number;
  readonly entries: readonly BootMenuEntry[];
  /** In bytes. */
  readonly bootPool: { readonly device: string; readonly size: number; readonly used: number };
}

export interface BootMenuEntry {
  readonly title: string;
  readonly environment: string;
  readonly default: boolean;
  readonly once: boolean;
  readonly kernel: string;
  /** The user's own, and the whole line but for the consoles. */
  readonly kernelArguments: readonly string[];
  readonly commandLine: readonly string[];
}

const MAX_TIMEOUT = 3600;

/**
 * The boot environments of one system. A name may be plain or `be://POOL/NAME`. Each change is whole or absent,
 * and fails with the code `busy` while another is under way.
 */
export class BootEnvironments extends Environments<Environment, Status> implements AsyncDisposable {
  readonly #system: System & AsyncDisposable;
  readonly #options: ChangeOptions;

  private constructor(system: System & AsyncDisposable, options: ChangeOptions) {
    super({
      read: async () => hostOwner(system, await EnvironmentList.read(system)),
      change: (work) => this.#change((_, list) => work(hostOwner(system, list))),
      send: (prepare) => sendHeld(system, (list, hold) => prepare(hostOwner(system, list), hold), options),
    });
    this.#system = system;
    this.#options = options;
  }

  static async open({ pool, wait, passphrase, log, signal }: OpenOptions = {}): Promise<BootEnvironments> {
    return new BootEnvironments(await openSystem(pool, { passphrase, log, signal }), { wait });
  }

  get poolName(): string {
    return this.#system.pool.name;
  }

  get poolUuid(): string {
    return this.#system.pool.uuid;
  }

  async get(name: string): Promise<BootEnvironment> {
    return required(await this.#find((list) => list.get(name)), name);
  }

  /** For a boot environment, or a snapshot as `BE@NAME`. */
  async exists(name: string): Promise<boolean> {
    const list = await EnvironmentList.read(this.#system);
    return [...list.environments, ...list.snapshots].some((found) => found.name === list.localName(name));
  }

  /** Nothing, in a pool that this machine was not booted from. */
  running(): Promise<BootEnvironment | undefined> {
    return this.#find((list) => list.running);
  }

  /** The one set to boot once, or else the default. */
  next(): Promise<BootEnvironment | undefined> {
    return this.#find((list) => list.next);
  }

  async mountedAt(path: string): Promise<BootEnvironment | undefined> {
    const real = existsSync(path) ? realpathSync(path) : path;
    const mount = (await this.#system.pool.mounts()).findLast(({ mountpoint }) => mountpoint === real);
    return this.#find((list) => list.environments.find(({ dataset }) => dataset === mount?.dataset));
  }

  /** Takes `BE@NAME`, or `BE` for a snapshot named after the time. Returns the former. */
  snapshot(name: string): Promise<string> {
    return this.#change((system, list) => createSnapshot(system, list, name));
  }

  activate(name: string, options: { readonly once?: boolean } & Precondition = {}): Promise<void> {
    const choose = options.once ? activateOnce : activate;
    return this.#change((system, list) => {
      refuseChanged(list, name, options.expected);
      return choose(system, list.get(name));
    });
  }

  /** Makes the running boot environment the default in place of this one. */
  deactivate(name: string): Promise<void> {
    return this.#change((system, list) => deactivate(system, list, name));
  }

  /** Calls off the boot for once. With a name, it must be that one's. */
  deactivateOnce(name?: string, { expected }: Precondition = {}): Promise<void> {
    return exclusively(
      this.#system,
      (list) => {
        refuseChanged(list, name ?? list.once?.name ?? "the boot environment", expected);
        return deactivateOnce(this.#system, list, name);
      },
      this.#options,
    );
  }

  /** Returns the mount point. The mount outlives this object. */
  mount(name: string, options: MountOptions = {}): Promise<string> {
    return this.#change((system, list) => mount(system, list.get(name), options));
  }

  /** Each change is `static`, `noevict`, `-noevict` or `-auto`. */
  async setPolicy(name: string, changes: readonly string[]): Promise<void> {
    await this.#change((system, list) => setPolicy(system, list.get(name), changes));
  }

  /** Like `create`, but makes a full copy in another system's pool. */
  async copyTo(target: BootEnvironments, name: string, options: Omit<CreateOptions, "depth"> = {}): Promise<void> {
    const system = target.#system;
    (await EnvironmentList.read(system)).checkNewName(name);
    const from = options.from ?? (await EnvironmentList.read(this.#system)).source.name;
    await using scope = new Scope();
    const stream = openNameless(scope);
    await this.export(from, stream);
    await exclusively(
      system,
      (list) => importEnvironment(hostOwner(system, list), name, reopen(scope, stream), options),
      target.#options,
    );
  }

  /** Compares two boot environments or snapshots. */
  async diff(from: string, to: string): Promise<Difference> {
    const list = await EnvironmentList.read(this.#system);
    const datasetOf = (name: string): string =>
      name.includes("@") ? list.getSnapshot(name).snapshot.name : list.get(name).dataset;
    return diff(this.#system.pool, datasetOf(from), datasetOf(to));
  }

  /** Runs a command in a sandbox whose root is the boot environment, and returns its exit status. */
  exec(name: string, command: readonly string[], options: ExecOptions = {}): Promise<number> {
    return exec(this.#system, name, command, options);
  }

  /** The entries are in the menu's order: newest first. */
  async menu(): Promise<BootMenu> {
    const { boot } = this.#system;
    const list = await EnvironmentList.read(this.#system);
    const entries = menuEntries(this.#system, list.all, list.state).map(({ id, title, arguments: commandLine }) => {
      const { name, facts } = required(list.withUuid(split(id, "+")[0]), "the entry's boot environment");
      return {
        title,
        environment: name,
        default: id === list.state.default,
        once: id === list.state.once,
        kernel: required(facts.bootFiles, "the entry's kernel").version,
        kernelArguments: facts.kernelArguments,
        commandLine,
      };
    });
    const { size, used } = boot.usage();
    return { timeout: list.state.timeout, entries, bootPool: { device: boot.device, size, used } };
  }

  async setMenuTimeout(timeout: number): Promise<void> {
    if (!Number.isInteger(timeout) || timeout < -1 || timeout > MAX_TIMEOUT) {
      throw new InputError("bad-timeout", `the timeout must be 0 to ${MAX_TIMEOUT} seconds, or -1 to wait for ever`);
    }
    await this.#change((system) => publish(system, { timeout }));
  }

  async changeEntry(name: string, change: EntryChange): Promise<void> {
    await this.#change((system, list) => changeEntry(system, list.get(name), change));
  }

  /** Rebuilds the initramfs, and copies it and its kernel to the boot pool. */
  async updateArchive(name?: string): Promise<void> {
    await this.#change((system, list) => updateArchive(system, list, namedOrSource(list, name)));
  }

  /** Installs the GRUB that a boot environment has, and returns the kinds of firmware that can now start it. */
  installLoader(name?: string): Promise<Firmware[]> {
    return this.#change((system, list) => reinstallLoader(system, list, namedOrSource(list, name)));
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.#system[Symbol.asyncDispose]();
  }

  #change<T>(work: (system: System, list: EnvironmentList) => Promise<T>): Promise<T> {
    const system = this.#system;
    const watched = async (list: EnvironmentList): Promise<T> => {
      const result = await work(system, list);
      await warnOfDroppedUpdate(system, list);
      return result;
    };
    return exclusively(system, watched, this.#options);
  }

  async #find(choose: (list: EnvironmentList) => Environment | undefined): Promise<BootEnvironment | undefined> {
    const list = await EnvironmentList.read(this.#system);
    const environment = choose(list);
    return environment && (await describe(hostOwner(this.#system, list), [environment]))[0];
  }
}

/** Several changes choose what boots, and so call off a trial that the user may have forgotten. */
async function warnOfDroppedUpdate(system: System, before: EnvironmentList): Promise<void> {
  const uuid = waitingUpdateOf(before)?.facts.uuid;
  if (uuid === undefined) return;
  const after = await EnvironmentList.read(system);
  const update = after.withUuid(uuid);
  if (!update || update === after.next) return;
  system.log?.warning(
    `the update ${update.name} no longer boots next; \`beadm activate -t ${update.name}\` sets it to boot again`,
  );
}

function namedOrSource(list: EnvironmentList, name: string | undefined): Environment {
  return name === undefined ? list.source : list.get(name);
}
