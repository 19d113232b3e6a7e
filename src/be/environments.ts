import { existsSync, realpathSync } from "node:fs";
import { GharialError, InputError } from "../base/errors.js";
import { hasWildcard, matchesGlob } from "../base/glob.js";
import type { Firmware } from "../boot/loader.js";
import { activate, activateOnce, deactivate, deactivateOnce, waitingUpdateOf } from "./activate.js";
import type { EntryChange } from "./alter.js";
import { type ChangeOptions, exclusively } from "./change.js";
import { type CreateOptions, create, type NewEnvironmentOptions } from "./create.js";
import { type BootEnvironment, describe } from "./describe.js";
import type { DestroyOptions } from "./destroy.js";
import type { Difference } from "./diff.js";
import type { ExecOptions } from "./enter.js";
import { menuEntries, publish } from "./menu.js";
import type { MountOptions, UnmountOptions } from "./mount.js";
import { type Precondition, refuseChanged } from "./precondition.js";
import { createSnapshot } from "./snapshots.js";
import { type Environment, EnvironmentList } from "./list.js";
import { openSystem, type System, type SystemAccess } from "./system.js";

export interface OpenOptions extends SystemAccess, ChangeOptions {
  /** An image, a disk or a partition of one. By default, the system that this machine runs. */
  readonly pool?: string;
}

export interface ListOptions {
  /** Names, which must exist, or patterns with `*` and `?`, which must match. All by default. */
  readonly names?: readonly string[];
  /** Counts the space afresh, however long that takes. */
  readonly exactSpace?: boolean;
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
 * and fails with the code `busy` while another is under way. Code that few commands need is loaded on demand.
 */
export class BootEnvironments implements AsyncDisposable {
  readonly #system: System & AsyncDisposable;
  readonly #options: ChangeOptions;

  private constructor(system: System & AsyncDisposable, options: ChangeOptions) {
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

  /** Oldest first. */
  async list({ names, exactSpace }: ListOptions = {}): Promise<BootEnvironment[]> {
    const list = await EnvironmentList.read(this.#system);
    const chosen = names && new Set(names.flatMap((name) => select(list, name)));
    const environments = list.environments.filter((environment) => chosen?.has(environment) ?? true);
    return describe(this.#system, list, environments, { exact: exactSpace });
  }

  async get(name: string): Promise<BootEnvironment> {
    return (await this.#find((list) => list.get(name))) as BootEnvironment;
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

  create(name: string, options: CreateOptions = {}): Promise<void> {
    return this.#change((system, list) => create(system, list, list.localName(name), options));
  }

  /** Takes `BE@NAME`, or `BE` for a snapshot named after the time. Returns the former. */
  snapshot(name: string): Promise<string> {
    return this.#change((system, list) => createSnapshot(system, list, name));
  }

  /** Takes `BE@NAME`. */
  async rollback(snapshot: string): Promise<void> {
    const { rollback } = await import("./alter.js");
    await this.#change((system, list) => rollback(system, list, snapshot));
  }

  async rename(name: string, newName: string, precondition: Precondition = {}): Promise<void> {
    const { rename } = await import("./alter.js");
    await this.#changeIf(name, precondition, (system, list) => rename(system, list, name, newName));
  }

  /** Takes a boot environment, whose snapshots go with it, or one snapshot. Clones survive. */
  async destroy(name: string, options: DestroyOptions & Precondition = {}): Promise<void> {
    const { destroy } = await import("./destroy.js");
    await this.#changeIf(name, options, (system, list) => destroy(system, list, name, options));
  }

  activate(name: string, options: { readonly once?: boolean } & Precondition = {}): Promise<void> {
    const choose = options.once ? activateOnce : activate;
    return this.#changeIf(name, options, (system, list) => choose(system, list.get(name)));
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
        refuseChanged(list, name ?? list.once?.name ?? "", expected);
        return deactivateOnce(this.#system, list, name);
      },
      this.#options,
    );
  }

  /** Returns the mount point. The mount outlives this object. */
  async mount(name: string, options: MountOptions = {}): Promise<string> {
    const { mount } = await import("./mount.js");
    return this.#change((system, list) => mount(system, list.get(name), options));
  }

  async unmount(name: string, options: UnmountOptions = {}): Promise<void> {
    const { unmount } = await import("./mount.js");
    await this.#change((system, list) => unmount(system, list, list.get(name), options));
  }

  /** Each change is `static`, `noevict`, `-noevict` or `-auto`. */
  async setPolicy(name: string, changes: readonly string[]): Promise<void> {
    const { setPolicy } = await import("./alter.js");
    await this.#change((system, list) => setPolicy(system, list.get(name), changes));
  }

  /** Writes a boot environment, or a snapshot of one, to an open file or pipe. */
  async export(name: string, fd: number): Promise<void> {
    const { exportEnvironment } = await import("./stream.js");
    await exportEnvironment(this.#system, name, fd, this.#options);
  }

  async import(name: string, fd: number, options: NewEnvironmentOptions = {}): Promise<void> {
    const { importEnvironment } = await import("./stream.js");
    await this.#change((system, list) => importEnvironment(system, list, list.localName(name), fd, options));
  }

  /** Like `create`, but makes a full copy in another system's pool. */
  async copyTo(target: BootEnvironments, name: string, options: Omit<CreateOptions, "depth"> = {}): Promise<void> {
    const { copyEnvironment } = await import("./stream.js");
    const here = { system: this.#system, options: this.#options };
    const there = { system: target.#system, options: target.#options };
    await copyEnvironment(here, there, name, options);
  }

  /** Compares two boot environments or snapshots. */
  async diff(from: string, to: string): Promise<Difference> {
    const { diff } = await import("./diff.js");
    return diff(this.#system, await EnvironmentList.read(this.#system), from, to);
  }

  /** Runs a command in a sandbox whose root is the boot environment, and returns its exit status. */
  async exec(name: string, command: readonly string[], options: ExecOptions = {}): Promise<number> {
    const { exec } = await import("./enter.js");
    return exec(this.#system, name, command, options);
  }

  /** The entries are in the menu's order: newest first. */
  async menu(): Promise<BootMenu> {
    const { boot } = this.#system;
    const list = await EnvironmentList.read(this.#system);
    const entries = menuEntries(this.#system, list.all, list.state).map(({ id, title, arguments: commandLine }) => {
      const { name, facts } = list.withUuid(id.split("+")[0]) as Environment;
      const [kernel, kernelArguments] = [facts.bootFiles?.version ?? "", facts.kernelArguments];
      const { default: standard, once } = list.state;
      return {
        title,
        environment: name,
        default: id === standard,
        once: id === once,
        kernel,
        kernelArguments,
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
    const { changeEntry } = await import("./alter.js");
    await this.#change((system, list) => changeEntry(system, list.get(name), change));
  }

  /** Rebuilds the initramfs, and copies it and its kernel to the boot pool. */
  async updateArchive(name?: string): Promise<void> {
    const { updateArchive } = await import("./loader.js");
    await this.#change((system, list) => updateArchive(system, list, namedOrSource(list, name)));
  }

  /** Installs the GRUB that a boot environment has, and returns the kinds of firmware that can now start it. */
  async installLoader(name?: string): Promise<Firmware[]> {
    const { reinstallLoader } = await import("./loader.js");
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

  #changeIf(
    name: string,
    { expected }: Precondition,
    work: (system: System, list: EnvironmentList) => Promise<void>,
  ): Promise<void> {
    return this.#change((system, list) => {
      refuseChanged(list, name, expected);
      return work(system, list);
    });
  }

  async #find(choose: (list: EnvironmentList) => Environment | undefined): Promise<BootEnvironment | undefined> {
    const list = await EnvironmentList.read(this.#system);
    const environment = choose(list);
    return environment && (await describe(this.#system, list, [environment]))[0];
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

function select(list: EnvironmentList, text: string): Environment[] {
  const name = list.localName(text);
  if (!hasWildcard(name)) return [list.get(name)];
  const matches = list.environments.filter((environment) => matchesGlob(environment.name, name));
  if (matches.length > 0) return matches;
  throw new GharialError("no-such-be", `no boot environment matches "${name}"`);
}
