/* eslint-disable @typescript-eslint/require-await -- The interface is asynchronous for the sake of other methods. */
import { chmodSync } from "node:fs";
import { GharialError } from "../../base/errors.js";
import { tryLock } from "../../base/lock.js";
import type { Operation } from "../../base/log.js";
import { nonEmpty } from "../../base/parse.js";
import { MiB } from "../../base/size.js";
import { Tree } from "../../base/tree.js";
import { isSameDevice } from "../../block/device.js";
import { type FstabEntry, type MountEntry, readMounts, systemRootMount } from "../../block/mounts.js";
import type { KeyStore } from "../../block/key-store.js";
import type { UnlockOptions } from "../../block/luks/keyring.js";
import { ZfsKeyStore } from "./key-store.js";
import type * as api from "../pool.js";
import { splitSnapshotName } from "../pool.js";
import { attach, type Attachment } from "./attachment.js";
import type { Catalog } from "./catalog.js";
import { changeHints } from "./changes.js";
import { buildWhole, clone, createChild, volumesOf } from "./datasets.js";
import { ZfsDrivers } from "./driver.js";
import { type Session, taken } from "./session.js";
import { hostIdOf, lockFile, type TreePart } from "./host.js";
import { type Label, readLabel } from "./label.js";
import { destroyFamily, destroySnapshot, promoteFamily, recover, rollBack, snapshotsOfAncestors } from "./lineage.js";
import { checkProperties, optionsFor, SNAPSHOT_TAG, tagProperties } from "./properties.js";
import { parseStatus, type Status } from "./status.js";
import { receiveIncrement, receiveTree, sendTree } from "./stream.js";

/** The labels and the boot block, which a device holds beside its share of the pool. */
const DEVICE_OVERHEAD = 4.5 * MiB;

/** A dataset is a tagged file system, and its children are all that lie beneath it. */
export class ZfsPool implements api.Pool {
  readonly type = "zfs";
  readonly name: string;
  readonly uuid: string;
  readonly readOnly: boolean;
  readonly drivers: api.Drivers;
  readonly volumes: api.Volumes;
  readonly unpack: api.Pool["unpack"];
  #attachment: Attachment;
  #devices: readonly string[];
  #isMirror: boolean;
  readonly #catalogs = new WeakMap<api.Inventory, Catalog>();

  constructor({ guid, members }: Pick<Label, "guid" | "members">, devices: readonly string[], attachment: Attachment) {
    this.#attachment = attachment;
    this.#devices = devices;
    this.#isMirror = members > 1;
    this.uuid = guid;
    this.name = attachment.session.name;
    this.readOnly = attachment.readOnly;
    this.drivers = new ZfsDrivers(() => this.#session, this.#runningDataset() !== undefined);
    this.volumes = volumesOf(() => this.#session);
    if (attachment.session.host.unpack) {
      this.unpack = async (dataset, write, operation = {}): Promise<void> => {
        await this.#session.host.unpack?.(await this.#tree(dataset), write, operation).catch((error: unknown) => {
          throw this.#session.explain(error);
        });
      };
    }
  }

  async list(): Promise<api.Inventory> {
    const catalog = await this.#session.catalog();
    const inventory = catalog.inventory();
    this.#catalogs.set(inventory, catalog);
    return inventory;
  }

  async space(names: readonly string[], { exact, inventory }: api.SpaceOptions = {}): Promise<Map<string, number>> {
    if (exact) {
      await this.commit({ files: true });
      this.#session.forget();
    }
    const listed = inventory && !exact ? this.#catalogs.get(inventory) : undefined;
    const space = (listed ?? (await this.#session.catalog())).space();
    return new Map(names.map((name) => [name, space.get(name) ?? 0]));
  }

  async capacity(): Promise<api.Capacity> {
    const session = this.#session;
    const figures = await session.ask("zfs", ["list", "-Hpo", "used,available", session.importedAs]);
    const [used = 0, free = 0] = figures.split("\t").map(Number);
    const raw = Number(await session.ask("zpool", ["list", "-Hpo", "size", session.importedAs]));
    return { size: used + free, free, leastMember: raw + DEVICE_OVERHEAD };
  }

  async isEncrypted(): Promise<boolean> {
    return (await this.#session.ask("zfs", ["list", "-Ho", "encryption", this.#session.importedAs])).trim() !== "off";
  }

  keyStore(options: UnlockOptions): KeyStore {
    return new ZfsKeyStore(this.#session, {
      ...options,
      passphrase: this.#attachment.passphrase ?? options.passphrase,
    });
  }

  async create(name: string, { mode, ...options }: api.CreateOptions = {}): Promise<void> {
    const session = this.#session;
    await buildWhole(session, { ...options, name, isAtomic: mode === undefined }, async (top) => {
      await session.change("create", ...optionsFor(top), session.full(name));
      if (mode === undefined) return;
      await using files = await session.host.show([{ source: session.full(name), path: "" }]);
      chmodSync(files.root, mode);
    });
  }

  async createChild(dataset: string, path: string, properties: api.Properties = {}): Promise<void> {
    checkProperties(properties);
    {
      await using files = await this.open(dataset);
      new Tree(files.root).makeFolder(path);
    }
    await createChild(this.#session, (await this.#session.catalogAround(dataset)).get(dataset), path, properties);
  }

  async setFacts(dataset: string, facts: api.Facts): Promise<void> {
    const { tag } = (await this.#session.catalogAround(dataset)).get(dataset);
    await this.#session.set(dataset, tagProperties({ ...tag, facts }));
  }

  async snapshot(name: string, facts: api.Facts = {}): Promise<void> {
    const catalog = await this.#session.catalogAround(name);
    const family = catalog.get(splitSnapshotName(name)[0]);
    const { key } = family.tag;
    if (catalog.rows.has(name)) throw taken(name);
    for (const member of family.members) {
      if (["on", "noauto"].includes(member.canmount)) await this.#session.replayLog(member.name, key);
    }
    const tag = optionsFor({ [SNAPSHOT_TAG]: JSON.stringify({ key, created: Date.now(), facts }) });
    await this.#session.change("snapshot", "-r", ...tag, this.#session.full(name));
  }

  clone(snapshot: string, name: string, options: api.CloneOptions = {}): Promise<void> {
    return clone(this.#session, snapshot, name, options);
  }

  rollback(snapshot: string): Promise<void> {
    return rollBack(this.#session, snapshot);
  }

  async rename(dataset: string, name: string): Promise<void> {
    const session = this.#session;
    const catalog = await session.catalog();
    catalog.get(dataset);
    if (catalog.rows.has(name)) throw taken(name);
    await session.host.release?.(session.full(dataset));
    await session.change("rename", "-u", session.full(dataset), session.full(name));
  }

  async destroy(name: string): Promise<void> {
    const session = this.#session;
    (await session.catalog()).get(name);
    if (name.includes("@")) await destroySnapshot(session, name);
    else await destroyFamily(session, name);
  }

  async makeDefault(dataset: string): Promise<void> {
    const session = this.#session;
    await session.ask("zpool", ["set", `bootfs=${session.full(dataset)}`, session.importedAs]);
    // A promotion would move a snapshot away from under the send that holds it. Booting does not need one.
    for (const { name } of snapshotsOfAncestors(await session.catalog(), dataset)) {
      using lock = this.tryLock({ dataset: name });
      if (!lock) return;
    }
    await promoteFamily(session, dataset);
  }

  /** Each change of a dataset is on the disk when its command returns. */
  async commit({ files = false }: { files?: boolean } = {}): Promise<void> {
    if (!files || this.readOnly) return;
    await this.#session.ask("zpool", ["sync", this.#session.importedAs]);
  }

  send(snapshot: string, fd: number, options: api.SendOptions = {}): Promise<void> {
    return sendTree(this.#session, snapshot, fd, options);
  }

  receive(name: string, fd: number, options: api.ReceiveOptions = {}): Promise<void> {
    return receiveTree(this.#session, name, fd, options);
  }

  receiveIncrement(snapshot: string, fd: number, operation: Operation = {}): Promise<void> {
    return receiveIncrement(this.#session, snapshot, fd, operation);
  }

  async open(name: string): Promise<api.DatasetFiles> {
    return this.#session.host.show(await this.#tree(name));
  }

  async changeHints(
    snapshot: string,
    later: string,
    limit: number = Number.MAX_SAFE_INTEGER,
  ): Promise<string[] | undefined> {
    return changeHints(this.#session, await this.#tree(snapshot), await this.#tree(later), limit);
  }

  async planMounts(dataset: string, { lasting = false }: api.PlanOptions = {}): Promise<api.PlannedMount[]> {
    return this.#session.host.planMounts(await this.#tree(dataset), lasting);
  }

  async mounts(): Promise<api.DatasetMount[]> {
    return readMounts().flatMap((mount) => {
      const dataset = this.#datasetOf(mount);
      return dataset === undefined ? [] : [{ dataset, mountpoint: mount.mountpoint }];
    });
  }

  async runningDataset(): Promise<string | undefined> {
    return this.#runningDataset();
  }

  /** The initramfs mounts `/` and its children, so there is no entry for them. */
  async fstab(): Promise<FstabEntry[]> {
    const { datasets } = await this.list();
    const isRoot = datasets.some(({ name }) => name.startsWith("ROOT/"));
    const options = ["zfsutil", ...(isRoot ? [] : [`x-systemd.requires=gharial-zfs-import@${this.uuid}.service`])];
    const entries = datasets.flatMap(({ name, mountpoint }) =>
      mountpoint === undefined ? [] : [{ source: `${this.name}/${name}`, mountpoint, type: "zfs", options }],
    );
    return entries.sort((a, b) => (a.mountpoint < b.mountpoint ? -1 : 1));
  }

  /** It is the fstab that has a pool imported, and a pool whose datasets are all unmounted is not in it. */
  async openAtBoot(system: Tree): Promise<void> {
    if ((await this.fstab()).length > 0) return;
    const link = `/etc/systemd/system/local-fs.target.wants/gharial-zfs-import@${this.uuid}.service`;
    system.symlink(link, "/usr/lib/systemd/system/gharial-zfs-import@.service");
  }

  kernelArguments(dataset: string): string[] {
    const hostId = `spl.spl_hostid=0x${hostIdOf(this.uuid).toString(16)}`;
    const root = [`root=ZFS=${this.name}/${dataset}`, "boot=gharial-zfs", `gharial.pool=${this.uuid}`];
    return [...root, hostId, "rw", ...(this.#isMirror ? ["gharial.mirror"] : [])];
  }

  async health(): Promise<api.Health> {
    const { leaves, needsRepair } = await this.#status();
    const members = leaves.map(({ name, isPresent, errors }) => {
      return { device: isPresent ? this.#session.host.deviceHere(name) : undefined, errors };
    });
    return { members, needsRepair };
  }

  async attach(device: string, operation: Operation = {}): Promise<void> {
    const newcomer = await this.#reach(device, operation);
    const [{ name }] = nonEmpty((await this.#status()).leaves, "devices in the pool");
    await this.#zpool("attach", ["-f"], [name, newcomer], operation);
    this.#isMirror = true;
  }

  async replace(member: string | undefined, device: string, operation: Operation = {}): Promise<void> {
    const newcomer = await this.#reach(device, operation);
    const old = (await this.#status()).leaves.find(({ name, isPresent }) =>
      member === undefined ? !isPresent : isPresent && isSameDevice(this.#session.host.deviceHere(name), member),
    );
    if (!old) throw new GharialError("bad-mirror", `the pool ${this.name} has no such member to replace`);
    await this.#zpool("replace", ["-f", "-w"], [old.name, newcomer], operation);
  }

  async repair(operation: Operation = {}): Promise<void> {
    await this.#zpool("clear", [], [], operation);
    await this.#zpool("wait", ["-t", "resilver,replace,scrub"], [], operation);
    await this.#zpool("scrub", ["-w"], [], operation);
    const { loss } = await this.#status();
    if (loss !== undefined) {
      const hint = "`zpool status -v` names the files.";
      throw new GharialError("data-lost", `the pool ${this.name} has data with no good copy`, { cause: loss, hint });
    }
    await this.#zpool("clear", [], [], operation);
  }

  tryLock({ dataset, shared }: api.PoolLockOptions = {}): Disposable | undefined {
    const lock = tryLock(lockFile(this.uuid, dataset === undefined ? "pool" : `dataset-${dataset}`), { shared });
    if (!lock || shared || dataset !== undefined) return lock;
    this.#session.noteLock(true);
    return {
      [Symbol.dispose]: () => {
        this.#session.noteLock(false);
        lock[Symbol.dispose]();
      },
    };
  }

  recover(): Promise<void> {
    return recover(this.#session);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.#attachment[Symbol.asyncDispose]();
  }

  get #session(): Session {
    return this.#attachment.session;
  }

  async #tree(name: string): Promise<TreePart[]> {
    const catalog = await this.#session.catalogAround(name);
    const parts = catalog.parts(catalog.get(name), splitSnapshotName(name)[1]);
    return parts.map(({ row, path }) => {
      return { source: this.#session.full(row.name), path, isLegacy: row.mountpoint === "legacy" };
    });
  }

  #runningDataset(): string | undefined {
    const root = systemRootMount();
    return root && this.#datasetOf(root);
  }

  #datasetOf({ type, source }: MountEntry): string | undefined {
    const prefix = this.#session.full("");
    return type === "zfs" && source.startsWith(prefix) ? source.slice(prefix.length) : undefined;
  }

  async #status(): Promise<Status> {
    return parseStatus(await this.#session.ask("zpool", ["status", "-PLp", this.#session.importedAs]));
  }

  #zpool(command: string, flags: readonly string[], devices: readonly string[], operation: Operation): Promise<string> {
    return this.#session.ask("zpool", [command, ...flags, this.#session.importedAs, ...devices], operation);
  }

  /** A helper guest has only the disks that it started with, so it is started anew with one more. */
  async #reach(device: string, operation: Operation): Promise<string> {
    const known = this.#session.host.deviceThere(device);
    if (known !== undefined) return known;
    await this.#attachment[Symbol.asyncDispose]();
    const label = readLabel(nonEmpty(this.#devices, "devices in the pool")[0]);
    if (!label) throw new GharialError("no-pool", `the pool ${this.name} is gone from its device`);
    this.#devices = [...this.#devices, device];
    const { passphrase } = this.#attachment;
    this.#attachment = await attach(label, this.#devices, { ...operation, passphrase, degraded: true });
    return this.#session.host.deviceThere(device) ?? device;
  }
}
