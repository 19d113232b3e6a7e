import { existsSync, mkdirSync, readdirSync, renameSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { InputError, unlessMissing } from "../base/errors.js";
import { makeFolders, syncPath } from "../base/files.js";
import type { Logger, Operation } from "../base/log.js";
import { type Run, run } from "../base/run.js";
import type { DataCache } from "./data/cache.js";

/** The files that a job works on, as far as the engine must know them to go back and to cache. */
export interface Workspace {
  /**
   * Keeps the present state under a checkpoint's name, so that it lasts through a power cut, in place of any
   * snapshot of that name. Returns false if no checkpoint has made the workspace yet.
   */
  snapshot(name: string, context: WorkspaceContext): Promise<boolean>;
  /** The names of the snapshots, or nothing if the workspace itself is not there. */
  snapshots(context: WorkspaceContext): Promise<readonly string[] | undefined>;
  /**
   * Goes back to the latest snapshot, which stays. Without a name it goes back to before the first checkpoint,
   * and no snapshot stays. It must be safe to repeat.
   */
  rollback(name: string | undefined, context: WorkspaceContext): Promise<void>;
  /** Removes every snapshot but those named, and what is left of any that was cut short. */
  keepOnly(names: readonly string[], context: WorkspaceContext): Promise<void>;
  /** Without it, no step is cached. */
  readonly trees?: WorkspaceTrees;
}

export interface WorkspaceContext {
  /** Its persistent half is that of the snapshot in question, or of the newest. */
  readonly data: DataCache;
  readonly log: Logger;
  readonly signal: AbortSignal;
}

/** How the step cache reaches the files. */
export interface WorkspaceTrees {
  /**
   * The folders that make up a snapshot or, without one, the workspace itself, by names that are the same in every
   * build. Those of a snapshot are read while the next checkpoint runs. No folder may lie inside another.
   */
  folders(snapshot: string | undefined, context: WorkspaceContext): Promise<Readonly<Record<string, string>>>;
  /** Runs a tool where it can see those folders. */
  readonly run?: Run;
  /** A pattern for extended attributes that belong to the workspace itself, and not to its files. */
  readonly ownAttributes?: string;
  /** Says why a snapshot must not be cached after all, if it holds something that it should not. */
  veto?(snapshot: string, context: WorkspaceContext): Promise<string | undefined>;
}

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
