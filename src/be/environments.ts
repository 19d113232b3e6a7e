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
import { type Environment, Survey } from "./survey.js";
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
    const survey = await Survey.take(this.#system);
    const chosen = names && new Set(names.flatMap((name) => select(survey, name)));
    const environments = survey.environments.filter((environment) => chosen?.has(environment) ?? true);
    return describe(this.#system, survey, environments, { exact: exactSpace });
  }

  async get(name: string): Promise<BootEnvironment> {
    return (await this.#find((survey) => survey.get(name))) as BootEnvironment;
  }

  /** For a boot environment, or a snapshot as `BE@NAME`. */
  async exists(name: string): Promise<boolean> {
    const survey = await Survey.take(this.#system);
    return [...survey.environments, ...survey.snapshots].some((found) => found.name === survey.localName(name));
  }

  /** Nothing, in a pool that this machine was not booted from. */
  running(): Promise<BootEnvironment | undefined> {
    return this.#find((survey) => survey.running);
  }

  /** The one set to boot once, or else the default. */
  next(): Promise<BootEnvironment | undefined> {
    return this.#find((survey) => survey.next);
  }

  async mountedAt(path: string): Promise<BootEnvironment | undefined> {
    const real = existsSync(path) ? realpathSync(path) : path;
    const mount = (await this.#system.pool.mounts()).findLast(({ mountpoint }) => mountpoint === real);
    return this.#find((survey) => survey.environments.find(({ dataset }) => dataset === mount?.dataset));
  }

  create(name: string, options: CreateOptions = {}): Promise<void> {
    return this.#change((system, survey) => create(system, survey, survey.localName(name), options));
  }

  /** Takes `BE@NAME`, or `BE` for a snapshot named after the time. Returns the former. */
  snapshot(name: string): Promise<string> {
    return this.#change((system, survey) => createSnapshot(system, survey, name));
  }

  /** Takes `BE@NAME`. */
  async rollback(snapshot: string): Promise<void> {
    const { rollback } = await import("./alter.js");
    await this.#change((system, survey) => rollback(system, survey, snapshot));
  }

  async rename(name: string, newName: string, precondition: Precondition = {}): Promise<void> {
    const { rename } = await import("./alter.js");
    await this.#changeIf(name, precondition, (system, survey) => rename(system, survey, name, newName));
  }

  /** Takes a boot environment, whose snapshots go with it, or one snapshot. Clones survive. */
  async destroy(name: string, options: DestroyOptions & Precondition = {}): Promise<void> {
    const { destroy } = await import("./destroy.js");
    await this.#changeIf(name, options, (system, survey) => destroy(system, survey, name, options));
  }

  activate(name: string, options: { readonly once?: boolean } & Precondition = {}): Promise<void> {
    const choose = options.once ? activateOnce : activate;
    return this.#changeIf(name, options, (system, survey) => choose(system, survey.get(name)));
  }

  /** Makes the running boot environment the default in place of this one. */
  deactivate(name: string): Promise<void> {
    return this.#change((system, survey) => deactivate(system, survey, name));
  }

  /** Calls off the boot for once. With a name, it must be that one's. */
  deactivateOnce(name?: string, { expected }: Precondition = {}): Promise<void> {
    return exclusively(
      this.#system,
      (survey) => {
        refuseChanged(survey, name ?? survey.once?.name ?? "", expected);
        return deactivateOnce(this.#system, survey, name);
      },
      this.#options,
    );
  }

  /** Returns the mount point. The mount outlives this object. */
  async mount(name: string, options: MountOptions = {}): Promise<string> {
    const { mount } = await import("./mount.js");
    return this.#change((system, survey) => mount(system, survey.get(name), options));
  }

  async unmount(name: string, options: UnmountOptions = {}): Promise<void> {
    const { unmount } = await import("./mount.js");
    await this.#change((system, survey) => unmount(system, survey, survey.get(name), options));
  }

  /** Each change is `static`, `noevict`, `-noevict` or `-auto`. */
  async setPolicy(name: string, changes: readonly string[]): Promise<void> {
    const { setPolicy } = await import("./alter.js");
    await this.#change((system, survey) => setPolicy(system, survey.get(name), changes));
  }

  /** Writes a boot environment, or a snapshot of one, to an open file or pipe. */
  async export(name: string, fd: number): Promise<void> {
    const { exportEnvironment } = await import("./stream.js");
    await exportEnvironment(this.#system, name, fd, this.#options);
  }

  async import(name: string, fd: number, options: NewEnvironmentOptions = {}): Promise<void> {
    const { importEnvironment } = await import("./stream.js");
    await this.#change((system, survey) => importEnvironment(system, survey, survey.localName(name), fd, options));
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
    return diff(this.#system, await Survey.take(this.#system), from, to);
  }

  /** Runs a command in a sandbox whose root is the boot environment, and returns its exit status. */
  async exec(name: string, command: readonly string[], options: ExecOptions = {}): Promise<number> {
    const { exec } = await import("./enter.js");
    return exec(this.#system, name, command, options);
  }

  /** The entries are in the menu's order: newest first. */
  async menu(): Promise<BootMenu> {
    const { boot } = this.#system;
    const survey = await Survey.take(this.#system);
    const entries = menuEntries(this.#system, survey.all, survey.state).map(({ id, title, arguments: commandLine }) => {
      const { name, facts } = survey.withUuid(id.split("+")[0]) as Environment;
      const [kernel, kernelArguments] = [facts.bootFiles?.version ?? "", facts.kernelArguments];
      const { default: standard, once } = survey.state;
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
    return { timeout: survey.state.timeout, entries, bootPool: { device: boot.device, size, used } };
  }

  async setMenuTimeout(timeout: number): Promise<void> {
    if (!Number.isInteger(timeout) || timeout < -1 || timeout > MAX_TIMEOUT) {
      throw new InputError("bad-timeout", `the timeout must be 0 to ${MAX_TIMEOUT} seconds, or -1 to wait for ever`);
    }
    await this.#change((system) => publish(system, { timeout }));
  }

  async changeEntry(name: string, change: EntryChange): Promise<void> {
    const { changeEntry } = await import("./alter.js");
    await this.#change((system, survey) => changeEntry(system, survey.get(name), change));
  }

  /** Rebuilds the initramfs, and copies it and its kernel to the boot pool. */
  async updateArchive(name?: string): Promise<void> {
    const { updateArchive } = await import("./loader.js");
    await this.#change((system, survey) => updateArchive(system, survey, namedOrSource(survey, name)));
  }

  /** Installs the GRUB that a boot environment has, and returns the kinds of firmware that can now start it. */
  async installLoader(name?: string): Promise<Firmware[]> {
    const { reinstallLoader } = await import("./loader.js");
    return this.#change((system, survey) => reinstallLoader(system, survey, namedOrSource(survey, name)));
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.#system[Symbol.asyncDispose]();
  }

  #change<T>(work: (system: System, survey: Survey) => Promise<T>): Promise<T> {
    const system = this.#system;
    const watched = async (survey: Survey): Promise<T> => {
      const result = await work(system, survey);
      await warnOfDroppedUpdate(system, survey);
      return result;
    };
    return exclusively(system, watched, this.#options);
  }

  #changeIf(
    name: string,
    { expected }: Precondition,
    work: (system: System, survey: Survey) => Promise<void>,
  ): Promise<void> {
    return this.#change((system, survey) => {
      refuseChanged(survey, name, expected);
      return work(system, survey);
    });
  }

  async #find(choose: (survey: Survey) => Environment | undefined): Promise<BootEnvironment | undefined> {
    const survey = await Survey.take(this.#system);
    const environment = choose(survey);
    return environment && (await describe(this.#system, survey, [environment]))[0];
  }
}

/** Several changes choose what boots, and so call off a trial that the user may have forgotten. */
async function warnOfDroppedUpdate(system: System, before: Survey): Promise<void> {
  const uuid = waitingUpdateOf(before)?.facts.uuid;
  if (uuid === undefined) return;
  const after = await Survey.take(system);
  const update = after.withUuid(uuid);
  if (!update || update === after.next) return;
  system.log?.warning(
    `the update ${update.name} no longer boots next; \`beadm activate -t ${update.name}\` sets it to boot again`,
  );
}

function namedOrSource(survey: Survey, name: string | undefined): Environment {
  return name === undefined ? survey.source : survey.get(name);
}

function select(survey: Survey, text: string): Environment[] {
  const name = survey.localName(text);
  if (!hasWildcard(name)) return [survey.get(name)];
  const matches = survey.environments.filter((environment) => matchesGlob(environment.name, name));
  if (matches.length > 0) return matches;
  throw new GharialError("no-such-be", `no boot environment matches "${name}"`);
}
