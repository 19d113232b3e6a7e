/* eslint-disable @typescript-eslint/require-await -- The interface is asynchronous for the sake of other backends. */
import { randomUUID } from "node:crypto";
import { chmodSync, existsSync, statfsSync } from "node:fs";
import { dirname, join } from "node:path";
import { tryLock } from "../../base/lock.js";
import type { Operation } from "../../base/log.js";
import { renameExchange, syncFileSystem } from "../../base/syscalls.js";
import { Tree } from "../../base/tree.js";
import { type Held, isSameDevice } from "../../block/device.js";
import { type FstabEntry, type MountEntry, readMounts, systemRootMount } from "../../block/mounts.js";
import { encryptedUnder } from "../../block/stack.js";
import { despiteLock } from "../attributes.js";
import type * as api from "../pool.js";
import { snapshotParts, splitSnapshotName } from "../pool.js";
import {
  type Catalog,
  locate,
  readCatalog,
  readTag,
  SNAPSHOTS,
  snapshotPath,
  type Tag,
  toInventory,
  writeTag,
} from "./catalog.js";
import { changeHints } from "./changes.js";
import { commitTransaction, createSubvolume, describeFileSystem, setReadOnly } from "./ioctl.js";
import { deviceInUse, mountedId, readMembers } from "./members.js";
import { applyProperties, checkProperties } from "./properties.js";
import { measureSpace } from "./space.js";
import { type KnownDevices, readHealth } from "./stale.js";
import { receiveTree, sendTree } from "./stream.js";
import { addDevice, type MountedPool, repair, replaceDevice } from "./tools.js";
import {
  buildWhole,
  copyTree,
  discardSnapshots,
  draftBeside,
  renameSubvolume,
  taken,
  tryDelete,
  withdraw,
} from "./trees.js";

export interface PoolSettings extends KnownDevices, Pick<Operation, "log"> {
  readonly readOnly?: boolean;
}

/**
 * A dataset is a tagged subvolume of the top level, and its children are the subvolumes nested in it.
 * Each change is prepared under a draft name, and takes effect with one rename.
 */
export class BtrfsPool implements api.Pool {
  readonly type = "btrfs";
  readonly name: string;
  readonly uuid: string;
  readonly readOnly: boolean;
  readonly #known: KnownDevices;
  readonly #log: Operation["log"];
  /** The drafts that the change under way has failed to delete, and has warned of. */
  readonly #undeletable = new Set<string>();
  readonly #mount: Held;
  readonly #top: string;
  #isMirror: boolean | undefined;
  #isEncrypted: boolean | undefined;
  /** While we hold the pool's lock nobody else changes a tag, so each need be read only once. */
  #knownTags: Map<string, Tag> | undefined;
  readonly #catalogs = new WeakMap<api.Inventory, Catalog>();

  constructor(name: string, top: Held, { readOnly = false, log, ...known }: PoolSettings) {
    this.name = name;
    this.uuid = known.uuid;
    this.readOnly = readOnly;
    this.#log = log;
    this.#known = known;
    this.#mount = top;
    this.#top = top.path;
  }

  get instance(): string {
    return mountedId(this.#top);
  }

  async list(): Promise<api.Inventory> {
    const catalog = readCatalog(this.#top, this.#knownTags);
    const inventory = toInventory(catalog);
    this.#catalogs.set(inventory, catalog);
    return inventory;
  }

  async space(names: readonly string[], options: api.SpaceOptions = {}): Promise<Map<string, number>> {
    if (options.exact) await this.commit({ files: true });
    const listed = options.inventory && !options.exact ? this.#catalogs.get(options.inventory) : undefined;
    return measureSpace(this.#top, listed ?? readCatalog(this.#top, this.#knownTags), names, options);
  }

  async capacity(): Promise<{ size: number; free: number }> {
    const { blocks, bavail, bsize } = statfsSync(this.#top);
    return { size: blocks * bsize, free: bavail * bsize };
  }

  async isEncrypted(): Promise<boolean> {
    return this.#isOnLuks();
  }

  async create(
    name: string,
    { facts = {}, properties, mountpoint, mode = 0o755 }: api.CreateOptions = {},
  ): Promise<void> {
    checkProperties(properties);
    await buildWhole(name, join(this.#top, name), (draft) => {
      createSubvolume(draft);
      chmodSync(draft, mode);
      applyProperties(draft, properties);
      writeTag(draft, { ...newTag(facts), mountpoint });
    });
  }

  async createChild(dataset: string, path: string, properties?: api.Properties): Promise<void> {
    checkProperties(properties);
    const tree = new Tree(locate(this.#top, dataset).path);
    tree.makeFolder(dirname(path));
    const child = tree.locate(path);
    createSubvolume(child);
    chmodSync(child, 0o755);
    applyProperties(child, properties);
  }

  async setFacts(dataset: string, facts: api.Facts): Promise<void> {
    const { path, uuid, tag } = locate(this.#top, dataset);
    this.#knownTags?.delete(uuid);
    writeTag(path, { ...tag, facts });
  }

  async snapshot(name: string, facts: api.Facts = {}): Promise<void> {
    const { path, tag } = locate(this.#top, snapshotParts(name).dataset);
    await this.#freeze(path, name, { key: tag.key, facts });
  }

  async clone(snapshot: string, name: string, { facts = {}, properties, depth }: api.CloneOptions = {}): Promise<void> {
    checkProperties(properties);
    const origin = locate(this.#top, snapshot);
    await buildWhole(name, join(this.#top, name), (draft) => {
      copyTree(origin.path, draft, depth);
      applyProperties(draft, properties);
      writeTag(draft, { ...newTag(facts), origin: origin.uuid });
    });
  }

  async rollback(snapshot: string): Promise<void> {
    const source = locate(this.#top, snapshot);
    const { path, tag } = locate(this.#top, splitSnapshotName(snapshot)[0]);
    using draft = draftBeside(path);
    copyTree(source.path, draft.path);
    writeTag(draft.path, tag);
    despiteLock(path, () => despiteLock(draft.path, () => renameExchange(draft.path, path)));
  }

  async rename(dataset: string, name: string): Promise<void> {
    const target = join(this.#top, name);
    if (existsSync(target)) throw taken(name);
    renameSubvolume(locate(this.#top, dataset).path, target);
  }

  async destroy(name: string): Promise<void> {
    const { path, tag } = locate(this.#top, name);
    using _withdrawn = withdraw(path);
    if (!name.includes("@")) discardSnapshots(this.#top, (key) => key === tag.key);
  }

  async commit({ files = false }: { files?: boolean } = {}): Promise<void> {
    if (files) syncFileSystem(this.#top);
    else commitTransaction(this.#top);
  }

  async send(snapshot: string, fd: number, { base, ...operation }: api.SendOptions = {}): Promise<void> {
    const paths = {
      snapshot: locate(this.#top, snapshot).path,
      base: base && locate(this.#top, `${snapshotParts(snapshot).dataset}@${base}`).path,
    };
    await sendTree(this.#mounted(), paths, fd, operation);
  }

  async receive(name: string, fd: number, options: api.ReceiveOptions = {}): Promise<void> {
    const { facts = {}, properties, mountpoint, keepAs, ...operation } = options;
    checkProperties(properties);
    await buildWhole(name, join(this.#top, name), async (target) => {
      const source = await receiveTree(this.#mounted(), { target }, fd, operation);
      const tag = { ...newTag(facts), mountpoint };
      applyProperties(target, properties);
      writeTag(target, tag);
      if (keepAs !== undefined) await this.#freeze(target, `${name}@${keepAs}`, { key: tag.key, facts: {}, source });
    });
  }

  async receiveIncrement(snapshot: string, fd: number, operation: Operation = {}): Promise<void> {
    const { dataset, label } = snapshotParts(snapshot);
    const { path, tag } = locate(this.#top, dataset);
    if (existsSync(snapshotPath(this.#top, tag, label))) throw taken(snapshot);
    const latest = readCatalog(this.#top, this.#knownTags).snapshots.findLast((one) => one.tag.key === tag.key);
    const base = { path: latest ? locate(this.#top, latest.name).path : path, source: latest?.tag.source };
    using draft = draftBeside(path);
    const source = await receiveTree(this.#mounted(), { target: draft.path, base }, fd, operation);
    await this.#freeze(draft.path, snapshot, { key: tag.key, facts: {}, source });
    await this.rollback(snapshot);
  }

  async open(name: string): Promise<api.DatasetFiles> {
    return { root: locate(this.#top, name).path, [Symbol.asyncDispose]: async () => undefined };
  }

  async changeHints(snapshot: string, later: string, limit: number = Infinity): Promise<string[] | undefined> {
    const from = locate(this.#top, snapshot);
    const to = locate(this.#top, later);
    // What has changed in a live dataset reaches its tree only with a commit.
    if (!later.includes("@")) await this.commit({ files: true });
    return changeHints(from.path, to.path, limit, from.tag.key === to.tag.key);
  }

  async planMounts(dataset: string): Promise<api.PlannedMount[]> {
    locate(this.#top, dataset);
    const { options } = this.#mounted();
    return [{ path: "", source: deviceInUse(this.#top), type: "btrfs", options: [`subvol=${dataset}`, ...options] }];
  }

  async mounts(): Promise<api.DatasetMount[]> {
    const ours = this.#ours(readMounts());
    return ours.map(({ root, mountpoint }) => ({ dataset: root.slice(1), mountpoint }));
  }

  async runningDataset(): Promise<string | undefined> {
    const root = systemRootMount();
    return this.#ours(root ? [root] : [])[0]?.root.slice(1);
  }

  async fstab(): Promise<FstabEntry[]> {
    const entry = (mountpoint: string, ...options: string[]): FstabEntry => ({
      source: `UUID=${this.uuid}`,
      mountpoint,
      type: "btrfs",
      // Harmless on one disk, and a boot environment from before a mirror was attached will need it.
      options: [...options, "noatime", "degraded"],
    });
    const shared = readCatalog(this.#top).datasets.flatMap(({ name, tag: { mountpoint } }) =>
      mountpoint === undefined ? [] : [entry(mountpoint, `subvol=${name}`)],
    );
    // The kernel's arguments choose the subvolume for `/`, so a clone's fstab needs no change.
    return [entry("/"), ...shared.sort((a, b) => (a.mountpoint < b.mountpoint ? -1 : 1))];
  }

  kernelArguments(dataset: string): string[] {
    const isMirror = (this.#isMirror ??= describeFileSystem(this.#top).members > 1);
    const flags = `rootflags=subvol=${dataset}${isMirror ? ",degraded" : ""}`;
    const root = [`root=UUID=${this.uuid}`, "rootfstype=btrfs", flags, "rw"];
    return [...root, ...(isMirror ? ["gharial.mirror"] : []), ...(this.#isOnLuks() ? ["gharial.luks"] : [])];
  }

  async health(): Promise<api.Health> {
    return readHealth(this.#top, this.#known);
  }

  async attach(device: string, operation: Operation = {}): Promise<void> {
    await addDevice(this.#mounted(), device, operation);
    this.#isMirror = true;
  }

  async replace(member: string | undefined, device: string, operation: Operation = {}): Promise<void> {
    await replaceDevice(this.#mounted(), member, device, operation);
  }

  async repair(operation: Operation = {}): Promise<void> {
    await repair(this.#mounted(), operation);
  }

  tryLock({ dataset, shared }: api.PoolLockOptions = {}): Disposable | undefined {
    if (dataset !== undefined) return tryLock(locate(this.#top, dataset).path, { shared });
    const lock = tryLock(join(this.#top, SNAPSHOTS), { shared });
    if (!lock || shared) return lock;
    this.#knownTags = new Map();
    this.#undeletable.clear();
    return {
      [Symbol.dispose]: () => {
        this.#knownTags = undefined;
        lock[Symbol.dispose]();
      },
    };
  }

  async recover(): Promise<void> {
    const { datasets, drafts } = readCatalog(this.#top, this.#knownTags);
    // A draft that was a dataset is one whose destruction was cut short, unless a rollback has replaced it.
    const keys = new Set(drafts.map(({ path, uuid }) => readTag(join(this.#top, path), uuid)?.key));
    for (const { tag } of datasets) keys.delete(tag.key);
    discardSnapshots(this.#top, (key) => keys.has(key));
    for (const { path } of drafts.filter((draft) => !this.#undeletable.has(draft.path))) {
      const failure = tryDelete(join(this.#top, path));
      if (!failure) continue;
      this.#undeletable.add(path);
      this.#log?.warning(
        `the space of a destroyed dataset is not free yet, since ${this.name}/${path} cannot be deleted: ` +
          `${failure.message}. A subvolume in it may be the default one, hold an active swap file or be in a send. ` +
          "Each change tries again.",
      );
    }
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#mount[Symbol.dispose]();
  }

  /** Makes the snapshot `name` of the subvolume at `path` and its children. */
  #freeze(path: string, name: string, tag: Omit<Tag, "created">): Promise<void> {
    const whole = { ...tag, created: Date.now() };
    return buildWhole(name, snapshotPath(this.#top, whole, snapshotParts(name).label), (draft) => {
      const children = copyTree(path, draft);
      writeTag(draft, whole);
      for (const child of ["", ...children]) setReadOnly(join(draft, child), true);
    });
  }

  #isOnLuks(): boolean {
    return (this.#isEncrypted ??= encryptedUnder(deviceInUse(this.#top)) !== undefined);
  }

  #mounted(): MountedPool {
    const options = ["noatime", "degraded", ...(this.readOnly ? ["ro"] : [])];
    return { ...this.#known, top: this.#top, options };
  }

  #ours(mounts: readonly MountEntry[]): MountEntry[] {
    const members = readMembers(this.#top);
    // The mount table goes on naming a disk that has been pulled.
    const isMember = (source: string): boolean =>
      members.some(({ device, name }) =>
        device ? isSameDevice(device, source) : name === source && !existsSync(source),
      );
    return mounts.filter(({ type, source }) => type === "btrfs" && isMember(source));
  }
}

function newTag(facts: api.Facts): Tag {
  return { key: randomUUID(), created: Date.now(), facts };
}
