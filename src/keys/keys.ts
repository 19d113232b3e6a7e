// Lists and changes the ways to unlock an installed system.
import { chmodSync, existsSync } from "node:fs";
import { describeError, GharialError, InputError } from "../base/errors.js";
import { MountNamespace } from "../base/namespace.js";
import { run } from "../base/run.js";
import { MountedSystem } from "../base/sandbox.js";
import { Scope } from "../base/scope.js";
import { Tree } from "../base/tree.js";
import { exclusively } from "../be/change.js";
import type { EnvironmentList } from "../be/list.js";
import { updateArchive } from "../be/loader.js";
import { openSystem, type System, type SystemAccess } from "../be/system.js";
import type { KeyStore } from "../block/key-store.js";
import { cryptsetup } from "../block/luks/cryptsetup.js";
import { Keyring } from "../block/luks/keyring.js";
import { checkPassphrase } from "../block/passphrase.js";
import { makeRecoveryKey } from "../block/recovery-key.js";
import { mountTree } from "../storage/layout.js";
import { type Binder, bindOrDefer, defer, tryToBind } from "./clevis.js";
import { keymapOf, requireTypable } from "./keyboard.js";
import { type Feature, requireFeatures } from "./software.js";
import { administratorsKeys, makeSshToken } from "./ssh.js";
import { keyStoreOf, luksDevicesOf } from "./store.js";
import { forgetWayOfThisBoot } from "./this-boot.js";
import { type Binding, bindingOf, describeKey, isWayTo, nameOf, type Way } from "./ways.js";

export interface KeysOptions extends SystemAccess {
  /** An image, a disk or a pool's name. By default, the running system. */
  readonly pool?: string;
}

/** The boot environment whose programs and settings count: the running one, or else the one that boots next. */
interface Owner extends Binder {
  readonly files: Tree;
}

export class Keys implements AsyncDisposable {
  private constructor(
    private readonly system: System & AsyncDisposable,
    private readonly store: KeyStore,
  ) {}

  static async open({ pool, ...access }: KeysOptions = {}): Promise<Keys> {
    await using scope = new Scope();
    const system = scope.use(await openSystem(pool, access));
    const store = await keyStoreOf(system.pool, system.unlocking ?? { ...access, keyring: new Keyring() });
    scope.move();
    return new Keys(system, store);
  }

  get poolName(): string {
    return this.system.pool.name;
  }

  async list(): Promise<Way[]> {
    return (await this.store.list()).map(describeKey);
  }

  addPassphrase(passphrase: string): Promise<void> {
    return this.#change([], ({ files }) => this.store.addPassphrase(this.#checked(passphrase, files)));
  }

  /** Returns the key, which is kept nowhere. */
  async addRecoveryKey(): Promise<string> {
    const key = makeRecoveryKey();
    await this.#change(this.store.sealsPassphrase ? ["sealed-recovery"] : [], () => this.store.addRecoveryKey(key));
    return key;
  }

  /** Replaces an earlier binding to the same. For a system that is not running, what is out of reach waits for its boot. */
  bind(binding: Binding): Promise<void> {
    return this.#change([binding.kind], async (owner) => {
      const earlier = (await this.list()).filter((way) => isWayTo(binding, way));
      const obstacle = await (owner.isHere ? tryToBind : bindOrDefer)(this.store, binding, owner);
      if (obstacle !== undefined && owner.isHere)
        throw new GharialError("bad-key", `cannot use ${nameOf(binding)}: ${obstacle}`);
      if (obstacle !== undefined) this.#warnPending(binding, obstacle);
      for (const { id } of earlier) await this.store.remove(id);
    });
  }

  /** By default for the keys of root and of the group sudo. It replaces the earlier keys, and the host key. */
  addSsh(authorizedKeys?: readonly string[]): Promise<void> {
    return this.#change(["ssh"], async ({ files }) => {
      const keys = authorizedKeys ?? administratorsKeys(files);
      if (keys.length === 0)
        throw new InputError("bad-key", "no administrator has an SSH key", { hint: "Name a file of keys." });
      const earlier = (await this.list()).filter(({ kind }) => kind === "ssh");
      await this.store.addToken(makeSshToken(keys));
      for (const { id } of earlier) await this.store.remove(id);
    });
  }

  /** `id` says which, if there are several. On ZFS, a recovery key cannot follow the change, and a new one is returned. */
  changePassphrase(passphrase: string, id?: number): Promise<string | undefined> {
    return this.#change([], async (owner) => {
      const ways = await this.list();
      const old = choosePassphrase(ways, id);
      const checked = this.#checked(passphrase, owner.files);
      const outdated = this.store.sealsPassphrase ? ways.filter(isSealed) : [];
      // The old ways go last: whoever has forgotten the passphrase has nothing else until the change is made.
      await deferAll(this.store, outdated);
      await this.store.changePassphrase(old.id, checked);
      for (const way of outdated) await this.store.remove(way.id);
      await this.#bindPending(owner);
      if (!outdated.some(({ kind }) => kind === "recovery")) return undefined;
      const key = makeRecoveryKey();
      await this.store.addRecoveryKey(key);
      return key;
    });
  }

  /** A passphrase or a recovery key always stays. */
  remove(id: number): Promise<void> {
    return this.#change([], async () => {
      const way = (await this.list()).find((one) => one.id === id);
      if (!way) throw noSuchKey(id);
      await this.store.remove(id);
      if (!this.store.sealsPassphrase || !isSealed(way)) return;
      this.system.log?.warning(
        "ZFS's history of the pool keeps the removed key. Only `gharial key change` makes it useless.",
      );
    });
  }

  /** Sets up the ways that have waited for a TPM or a server, if those are there now. */
  bindPending(): Promise<void> {
    return this.#change([], (owner) => this.#bindPending(owner));
  }

  /** Writes the LUKS header of each disk: to `file` and, for a mirror's second disk, to `file.2`. Returns the files. */
  async backUpHeaders(file: string): Promise<string[]> {
    const { pool, log, signal } = this.system;
    const devices = await luksDevicesOf(pool);
    if (devices.length === 0) {
      throw new GharialError(
        "bad-key",
        "a ZFS pool has no header to save: its key is among its own data, in several copies",
      );
    }
    const files = devices.map((device, index) => ({ device, path: index === 0 ? file : `${file}.${index + 1}` }));
    const taken = files.find(({ path }) => existsSync(path));
    if (taken) throw new InputError("file-exists", `${taken.path} already exists`);
    for (const { device, path } of files) {
      await cryptsetup(["luksHeaderBackup", "--header-backup-file", path, device], { log, signal });
    }
    return files.map(({ path }) => path);
  }

  /** Every change needs them. */
  async requireAllDisks(): Promise<void> {
    if ((await this.system.pool.health()).members.every(({ device }) => device !== undefined)) return;
    throw new GharialError("degraded", "a disk of the mirror is missing, and would keep the old keys", {
      hint: "Bring it back, or put another in its place with `gharial mirror replace DISK`.",
    });
  }

  [Symbol.asyncDispose](): PromiseLike<void> {
    return this.system[Symbol.asyncDispose]();
  }

  async #bindPending(owner: Owner): Promise<void> {
    for (const way of await this.list()) {
      const binding = way.pending && bindingOf(way);
      if (!binding) continue;
      // A server with new keys, say, must not undo or hide the change that came before.
      const obstacle = await tryToBind(this.store, binding, owner).catch((error: unknown) => {
        owner.signal?.throwIfAborted();
        return describeError(error);
      });
      if (obstacle !== undefined) this.#warnPending(binding, obstacle);
      else await this.store.remove(way.id);
      if (obstacle === undefined && owner.isHere) forgetWayOfThisBoot();
    }
  }

  #warnPending(binding: Binding, obstacle: string): void {
    this.system.log?.warning(`${nameOf(binding)} is set up at the next boot, since ${obstacle}`);
  }

  #checked(passphrase: string, files: Tree): string {
    requireTypable(checkPassphrase(passphrase, { log: this.system.log }), keymapOf(files));
    return passphrase;
  }

  /** Makes a change for which the system, and then its initramfs, must have these features. */
  async #change<T>(features: readonly Feature[], work: (owner: Owner) => Promise<T>): Promise<T> {
    const { system } = this;
    await this.requireAllDisks();
    const change = async (list: EnvironmentList): Promise<T> => {
      await using scope = new Scope();
      const owner = await openOwner(system, list, scope);
      requireFeatures(owner.files, features, (packages) => `Install it first: apt-get install ${packages}`);
      const isReadable = this.store.sealsPassphrase && features.some((one) => one === "tang" || one === "ssh");
      // As the initramfs does at each boot, since every account could read these tokens otherwise.
      if (isReadable && owner.isHere) chmodSync("/dev/zfs", 0o600);
      const result = await work(owner);
      if (features.length === 0) return result;
      // The packages may be younger than the initramfs.
      await updateArchive(system, list, list.source);
      if (owner.isHere) forgetWayOfThisBoot();
      return result;
    };
    return exclusively(system, change, { wait: true });
  }
}

/** Whether it holds a secret, which a new volume key or ZFS passphrase makes useless. */
export function isSealed({ kind, pending }: Way): boolean {
  return !pending && ["tpm", "tang", "recovery"].includes(kind);
}

/** Notes that the TPM and the Tang servers among these are to be set up again. */
export async function deferAll(store: KeyStore, ways: readonly Way[]): Promise<void> {
  for (const binding of ways.flatMap((way) => bindingOf(way) ?? [])) await defer(store, binding);
}

async function openOwner({ pool, log, signal }: System, list: EnvironmentList, scope: Scope): Promise<Owner> {
  if (list.running) return { files: new Tree("/"), run, isHere: true, log, signal };
  const namespace = scope.use(await MountNamespace.create());
  const files = new MountedSystem(namespace, await mountTree(pool, list.source.dataset, namespace, { log, signal }));
  return { files, run: files.run, isHere: false, log, signal };
}

function choosePassphrase(ways: readonly Way[], id: number | undefined): Way {
  const [first, ...others] = ways.filter((way) => way.kind === "passphrase" && way.id === (id ?? way.id));
  if (first && others.length === 0) return first;
  const hint = "`gharial key list` shows the numbers.";
  if (first) throw new InputError("bad-key", "there are several passphrases, so give the number of one", { hint });
  if (id !== undefined) throw new InputError("bad-key", `key ${id} is no passphrase`, { hint });
  throw new InputError("bad-key", "the pool has no passphrase", { hint: "`gharial key add passphrase` gives it one." });
}

function noSuchKey(id: number): InputError {
  return new InputError("bad-key", `there is no key ${id}`, { hint: "`gharial key list` shows the numbers." });
}
