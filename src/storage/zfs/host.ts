import { dirname } from "node:path";
import { makeFolders } from "../../base/files.js";
import type { Operation } from "../../base/log.js";
import type { RunOptions, RunResult } from "../../base/run.js";
import type { StreamingTool } from "../framing.js";
import type { DatasetFiles, PlannedMount } from "../pool.js";

export type CommandOptions = Operation & Pick<RunOptions, "input" | "accept">;

/** A dataset or snapshot by ZFS's full name, and where it shows in a tree. Parents come first. */
export interface TreePart {
  readonly source: string;
  readonly path: string;
  /** Its `mountpoint` is `legacy`. */
  readonly isLegacy?: boolean;
}

export interface MountedResult {
  readonly stdout: string;
  readonly mountpoints: readonly string[];
}

/** A kernel that has ZFS: this machine's, or a helper guest's. */
export interface ZfsHost extends AsyncDisposable {
  /** The folder, on this machine, with the lists of features of each release that the host knows. */
  readonly featureLists: string;
  /** Nobody else can reach its pools. */
  readonly isPrivate: boolean;
  run(command: string, args: readonly string[], options?: CommandOptions): Promise<RunResult>;
  start(command: string, args: readonly string[], pipe: "stdin" | "stdout", operation: Operation): StreamingTool;

  /** The host's name for one of this machine's devices, if it can reach it. */
  deviceThere(device: string): string | undefined;
  deviceHere(device: string): string;
  /** The name under which the pool is imported, if it is. */
  importedAs(guid: string): Promise<string | undefined>;

  show(tree: readonly TreePart[]): Promise<DatasetFiles>;
  /** For a command that needs these file systems mounted, and names their files by one of `mountpoints`. */
  runMounted(datasets: readonly string[], command: string, args: readonly string[]): Promise<MountedResult>;
  planMounts(tree: readonly TreePart[], lasting: boolean): Promise<PlannedMount[]>;
  /** Takes back whatever the host still has mounted for our plans, of a dataset and all beneath it. */
  release?(dataset: string): Promise<void>;
  /** Replaces a tree's files with a tar archive, which `write` puts into an open file. */
  unpack?(tree: readonly TreePart[], write: (fd: number) => Promise<void>, operation: Operation): Promise<void>;
}

/** The host id of every helper guest. */
export const HELPER_HOST_ID = 0x67686172;

/** The host id of the system that boots from this pool. It so needs none of its own in the image or the initramfs. */
export function hostIdOf(guid: string): number {
  return Number(BigInt(guid) % 0xffffffffn) + 1;
}

export const RUN_FOLDER = "/run/gharial/zfs";

/** Only the last folder is private, since zones must pass through the one above it. */
export function makeRunFolder(): void {
  makeFolders(dirname(RUN_FOLDER));
  makeFolders(RUN_FOLDER, 0o700);
}

export function lockFile(guid: string, purpose: string): string {
  makeRunFolder();
  return `${RUN_FOLDER}/${guid}.${encodeURIComponent(purpose)}`;
}
