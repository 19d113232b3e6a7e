import { existsSync, mkdirSync, readdirSync, renameSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { InputError, unlessMissing } from "../base/errors.js";
import { makeFolders, syncPath } from "../base/files.js";
import type { Operation } from "../base/log.js";
import { run } from "../base/run.js";
import type { Workspace, WorkspaceTrees } from "./workspace.js";

const MARKER = ".gharial-workspace";
const SNAPSHOT_PREFIX = "after-";

/** A workspace on any file system. Its snapshots are copies, which share their blocks where that is possible. */
export class FolderWorkspace implements Workspace {
  /** The folder in which checkpoints work. */
  readonly path: string;
  readonly #home: string;

  readonly trees: WorkspaceTrees = {
    folders: (snapshot) => Promise.resolve({ tree: snapshot === undefined ? this.path : this.#pathOf(snapshot) }),
  };

  /** `home` must be new, empty or a workspace already, since what is in it gets deleted. */
  constructor(home: string) {
    this.#home = resolve(home);
    this.path = join(this.#home, "tree");
  }

  async snapshot(name: string, operation: Operation): Promise<boolean> {
    await this.#remove(this.#pathOf(name), operation);
    await this.#copy(this.path, this.#pathOf(name), operation);
    return true;
  }

  snapshots(): Promise<string[] | undefined> {
    const names = existsSync(join(this.#home, MARKER)) ? readdirSync(this.#home) : undefined;
    const snapshots = names?.filter((name) => name.startsWith(SNAPSHOT_PREFIX));
    return Promise.resolve(snapshots?.map((name) => name.slice(SNAPSHOT_PREFIX.length)));
  }

  async rollback(name: string | undefined, operation: Operation): Promise<void> {
    this.#claim();
    await this.#remove(this.path, operation);
    if (name !== undefined) return this.#copy(this.#pathOf(name), this.path, operation);
    await this.keepOnly([], operation);
    mkdirSync(this.path);
  }

  async keepOnly(names: readonly string[], operation: Operation): Promise<void> {
    for (const name of (await this.snapshots()) ?? []) {
      if (!names.includes(name)) await this.#remove(this.#pathOf(name), operation);
    }
  }

  #pathOf(snapshot: string): string {
    return join(this.#home, SNAPSHOT_PREFIX + snapshot);
  }

  #claim(): void {
    const names = unlessMissing(() => readdirSync(this.#home)) ?? [];
    if (names.includes(MARKER)) return;
    if (names.length > 0) {
      throw new InputError("not-a-workspace", `${this.#home} holds files that are not ours`, {
        hint: "Give the workspace a new or empty folder.",
      });
    }
    makeFolders(this.#home);
    writeFileSync(join(this.#home, MARKER), "");
  }

  /** `to` appears only when it is whole. */
  async #copy(from: string, to: string, operation: Operation): Promise<void> {
    const draft = await this.#emptyScratch(operation);
    await run("cp", ["--archive", "--reflink=auto", "--one-file-system", "--", from, draft], operation);
    await run("sync", ["--file-system", "--", draft], operation);
    renameSync(draft, to);
    syncPath(this.#home);
  }

  /** `path` goes at once, so that half a snapshot is never taken for a whole one. */
  async #remove(path: string, operation: Operation): Promise<void> {
    if (!existsSync(path)) return;
    renameSync(path, await this.#emptyScratch(operation));
    await this.#emptyScratch(operation);
  }

  async #emptyScratch(operation: Operation): Promise<string> {
    const path = join(this.#home, "scratch");
    if (existsSync(path)) await run("rm", ["-rf", "--one-file-system", "--", path], operation);
    return path;
  }
}
