import type { Logger } from "../base/log.js";
import type { DataObject, Key } from "./data/object.js";
import type { ErrorService } from "./errors.js";

/** One named step of a job. It fails by throwing. */
export interface Checkpoint<Args = undefined> {
  /** 1 to 100 letters, digits, `.`, `-` and `_`. */
  readonly name: string;
  /** What it does, for progress and lists: "Installing packages". */
  readonly description?: string;
  /** Rough seconds: its weight in the progress of a run. 1 by default. */
  readonly estimate?: number;
  /** The keys that it may get. Each must be set before the run, or written by an earlier checkpoint. */
  readonly reads?: readonly Key[];
  /** The keys that it may set, and get. */
  readonly writes?: readonly Key[];
  /** `never` by default. */
  readonly cache?: CachePolicy;
  /** What the step cache knows it by, if the same work goes by different names in different jobs. */
  readonly cacheName?: string;
  /**
   * It hands over the result. The snapshots are gone by the time that it runs, so it must be safe to repeat, and so
   * must any checkpoint that follows it. Once the last checkpoint succeeds, nothing is left to resume.
   */
  readonly final?: boolean;
  /** Checks the arguments at registration, and throws if they are wrong. Without it, there may be none. */
  parseArguments?(args: unknown): Args;
  /**
   * As plain data, all that its result depends on, other than its arguments and the checkpoints before it.
   * It is asked before any checkpoint runs. A change makes resume and the step cache do the checkpoint again.
   */
  inputs?(context: InputContext<Args>): unknown;
  /** Like `inputs`, for what matters to a resume but never shows in a cached result, such as the size of a disk. */
  localInputs?(context: InputContext<Args>): unknown;
  /**
   * Asked after `run`: whether this result shows the local inputs after all, as when a package has noted the
   * machine's name. The step cache then gives it only to runs that have the same local inputs.
   */
  showsLocalInputs?(context: CheckpointContext<Args>): boolean;
  run(context: CheckpointContext<Args>): Promise<void> | void;
  /** Called in place of `run` in a dry run. It must change nothing outside the data cache. */
  dryRun?(context: CheckpointContext<Args>): Promise<void> | void;
}

/**
 * - `keep`: the workspace after it holds no secret and no identity, so the step cache may keep it.
 * - `prepare`: it always runs, and what it does is no part of what is kept: it downloads, or makes the workspace.
 * - `never`: neither it nor anything after it is kept.
 */
export type CachePolicy = "keep" | "prepare" | "never";

export interface InputContext<Args = undefined> {
  readonly args: Args;
  readonly data: InputData;
  readonly log: Logger;
  readonly signal: AbortSignal;
}

/** It can be spread into the options of a subprocess, or passed on as an `Operation`. */
export interface CheckpointContext<Args = undefined> extends InputContext<Args> {
  readonly data: CheckpointData;
  /** For what it repairs or leaves behind. What it throws is recorded for it. */
  readonly errors: ErrorService;
  /** Reports the checkpoint's own progress, 0 to 100. */
  readonly progress: (percent: number, message?: string) => void;
}

/** The data cache, without the keys that checkpoints write. */
export interface InputData {
  get<T>(key: Key<T>): T;
  words(path: string): string[];
}

/** The data cache. Keys are held to what the checkpoint declared; paths see the whole tree. */
export interface CheckpointData extends InputData {
  set<T>(key: Key<T>, value: NoInfer<T>): void;
  objectOf(key: Key): DataObject;
  query(path: string): unknown[];
}
