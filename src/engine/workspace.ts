import type { Logger } from "../base/log.js";
import type { Run } from "../base/run.js";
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
