/* eslint-disable @typescript-eslint/require-await -- The interface is asynchronous for the sake of other backends. */
import { chmodSync, existsSync, mkdirSync, readdirSync, statfsSync } from "node:fs";
import { dirname, join } from "node:path";
import { GharialError, hasCode } from "../../base/errors.js";
import { tryLock } from "../../base/lock.js";
import type { Operation } from "../../base/log.js";
import { renameExchange, renameNoReplace, syncFileSystem } from "../../base/syscalls.js";
import { Tree } from "../../base/tree.js";
import {
  type DetachedMount,
  type FstabEntry,
  isSameDevice,
  type MountEntry,
  readMounts,
  systemRootMount,
} from "../mounts.js";
import type * as api from "../pool.js";
import { splitSnapshotName } from "../pool.js";
import { newUuid } from "../uuid.js";
import { DRAFT, locate, readCatalog, SNAPSHOTS, snapshotPath, toInventory } from "./catalog.js";
import { commitTransaction, createSubvolume, identifySubvolume, setReadOnly } from "./ioctl.js";
import { applyProperties, checkProperties } from "./properties.js";
import { measureSpace } from "./space.js";
import { SubvolumeTable, TOP_LEVEL } from "./subvolumes.js";
import { readTag, type Tag, writeTag } from "./tag.js";
import { copyTree, deleteTree } from "./trees.js";

export interface Identity {
  readonly name: string;
  readonly uuid: string;
  readonly devices: readonly [string, ...string[]];
}

/**
 * A dataset is a tagged subvolume of the top level, and its children are the subvolumes nested in it.
 * Each change is prepared under a draft name, and takes effect with one rename.
 */
export class BtrfsPool implements api.Pool {
  readonly type = "btrfs";
  readonly name: string;
  readonly uuid: string;
  readonly #devices: Identity["devices"];
  readonly #mount: DetachedMount;
  readonly #top: string;

  constructor({ name, uuid, devices }: Identity, top: DetachedMount) {
    this.name = name;
    this.uuid = uuid;
    this.#devices = devices;
    this.#mount = top;
    this.#top = top.path;
  }

  async list(): Promise<api.Inventory> {
    return toInventory(readCatalog(this.#top));
  }

  async space(names: readonly string[], options: api.SpaceOptions = {}): Promise<Map<string, number>> {
    if (options.exact) syncFileSystem(this.#top);
    return measureSpace(this.#top, readCatalog(this.#top), names, options);
  }

  async capacity(): Promise<{ size: number; free: number }> {
    const { blocks, bavail, bsize } = statfsSync(this.#top);
    return { size: blocks * bsize, free: bavail * bsize };
  }

  async create(
    name: string,
    { facts = {}, properties, mountpoint, mode = 0o755 }: api.CreateOptions = {},
  ): Promise<void> {
    checkProperties(properties);
    await this.#build(name, join(this.#top, name), (draft) => {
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
    const { path, tag } = locate(this.#top, dataset);
    writeTag(path, { ...tag, facts });
  }

  async snapshot(name: string, facts: api.Facts = {}): Promise<void> {
    const [dataset, snapshot = ""] = splitSnapshotName(name);
    const { path, tag } = locate(this.#top, dataset);
    await this.#build(name, snapshotPath(this.#top, tag, snapshot), (draft) => {
      const children = copyTree(path, draft);
      writeTag(draft, { key: tag.key, created: Date.now(), facts });
      for (const child of ["", ...children]) setReadOnly(join(draft, child), true);
    });
  }

  async clone(snapshot: string, name: string, { facts = {}, properties, depth }: api.CloneOptions = {}): Promise<void> {
    checkProperties(properties);
    const origin = locate(this.#top, snapshot);
    await this.#build(name, join(this.#top, name), (draft) => {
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
    renameExchange(draft.path, path);
  }

  async rename(dataset: string, name: string): Promise<void> {
    const target = join(this.#top, name);
    if (existsSync(target)) throw taken(name);
    renameNoReplace(locate(this.#top, dataset).path, target);
  }

  async destroy(name: string): Promise<void> {
    const { path, tag } = locate(this.#top, name);
    using _doomed = doom(path);
    if (!name.includes("@")) this.#discardSnapshots((key) => key === tag.key);
  }

  async commit({ files = false }: { files?: boolean } = {}): Promise<void> {
    if (files) syncFileSystem(this.#top);
    else commitTransaction(this.#top);
  }

  async send(snapshot: string, fd: number, operation: Operation = {}): Promise<void> {
    const { sendTree } = await import("./stream.js");
    await sendTree({ device: this.#devices[0], top: this.#top }, locate(this.#top, snapshot).path, fd, operation);
  }

  async receive(name: string, fd: number, options: api.DatasetOptions & Operation = {}): Promise<void> {
    const { facts = {}, properties, ...operation } = options;
    checkProperties(properties);
    const { receiveTree } = await import("./stream.js");
    await this.#build(name, join(this.#top, name), async (target) => {
      using work = draftBeside(target);
      createSubvolume(work.path);
      await receiveTree({ device: this.#devices[0], top: this.#top }, { work: work.path, target }, fd, operation);
      applyProperties(target, properties);
      writeTag(target, newTag(facts));
    });
  }

  async open(name: string): Promise<api.DatasetFiles> {
    return { root: locate(this.#top, name).path, [Symbol.asyncDispose]: async () => undefined };
  }

  async planMounts(dataset: string): Promise<api.PlannedMount[]> {
    locate(this.#top, dataset);
    return [{ path: "", source: this.#devices[0], type: "btrfs", options: [`subvol=${dataset}`, "noatime"] }];
  }

  async mounts(): Promise<api.DatasetMount[]> {
    const ours = readMounts().filter((entry) => this.#holds(entry));
    return ours.map(({ root, mountpoint }) => ({ dataset: root.slice(1), mountpoint }));
  }

  async runningDataset(): Promise<string | undefined> {
    const root = systemRootMount();
    return root && this.#holds(root) ? root.root.slice(1) : undefined;
  }

  async fstab(): Promise<FstabEntry[]> {
    const entry = (mountpoint: string, ...options: string[]): FstabEntry => ({
      source: `UUID=${this.uuid}`,
      mountpoint,
      type: "btrfs",
      options: [...options, "noatime"],
    });
    const shared = readCatalog(this.#top).datasets.flatMap(({ name, tag: { mountpoint } }) =>
      mountpoint === undefined ? [] : [entry(mountpoint, `subvol=${name}`)],
    );
    // The kernel's arguments choose the subvolume for `/`, so a clone's fstab needs no change.
    return [entry("/"), ...shared.sort((a, b) => (a.mountpoint < b.mountpoint ? -1 : 1))];
  }

  kernelArguments(dataset: string): string[] {
    return [`root=UUID=${this.uuid}`, "rootfstype=btrfs", `rootflags=subvol=${dataset}`, "rw"];
  }

  tryLock({ dataset, shared }: api.PoolLockOptions = {}): Disposable | undefined {
    return tryLock(dataset === undefined ? join(this.#top, SNAPSHOTS) : locate(this.#top, dataset).path, { shared });
  }

  async recover(): Promise<void> {
    const subvolumes = new SubvolumeTable(this.#top).inside(TOP_LEVEL);
    const drafts = subvolumes.filter(({ path }) => path.includes(DRAFT));
    // A draft that was a dataset is one whose destruction was cut short, unless a rollback has replaced it.
    const keys = new Set(drafts.map(({ path, uuid }) => readTag(join(this.#top, path), uuid)?.key));
    if (keys.size === 0) return;
    for (const { tag } of readCatalog(this.#top).datasets) keys.delete(tag.key);
    this.#discardSnapshots((key) => keys.has(key));
    for (const { path } of drafts) deleteTree(join(this.#top, path));
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#mount[Symbol.dispose]();
  }

  async #build(name: string, path: string, fill: (draft: string) => void | Promise<void>): Promise<void> {
    if (existsSync(path)) throw taken(name);
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    using draft = draftBeside(path);
    await fill(draft.path);
    renameNoReplace(draft.path, path);
  }

  #discardSnapshots(isDoomed: (key: string) => boolean): void {
    for (const name of readdirSync(join(this.#top, SNAPSHOTS))) {
      const path = join(this.#top, SNAPSHOTS, name);
      if (isDoomed(splitSnapshotName(name)[0]) && readTag(path, identifySubvolume(path).uuid))
        doom(path)[Symbol.dispose]();
    }
  }

  #holds({ type, source }: MountEntry): boolean {
    return type === "btrfs" && this.#devices.some((device) => isSameDevice(device, source));
  }
}

function newTag(facts: api.Facts): Tag {
  return { key: newUuid(), created: Date.now(), facts };
}

/** A name whose subvolume, if there is one by then, is deleted. A read-only subvolume cannot leave its folder. */
function draftBeside(path: string): Disposable & { readonly path: string } {
  const draft = join(dirname(path), DRAFT + newUuid());
  return {
    path: draft,
    [Symbol.dispose]: () => {
      if (existsSync(draft)) deleteTree(draft);
    },
  };
}

/** Takes a subvolume out of sight at once, and deletes it when disposed of. */
function doom(path: string): Disposable {
  const draft = draftBeside(path);
  try {
    renameNoReplace(path, draft.path);
    return draft;
  } catch (error) {
    if (!hasCode(error, "ENOSPC")) throw error;
    // btrfs keeps a reserve for deleting, but not for renaming.
    return { [Symbol.dispose]: () => deleteTree(path) };
  }
}

function taken(name: string): GharialError {
  return new GharialError("name-taken", `the pool already has something named ${name}`);
}
