import { existsSync, linkSync, mkdirSync, renameSync, rmdirSync, unlinkSync } from "node:fs";
import { join } from "node:path";
import * as z from "zod/mini";
import type { ErrorCode } from "../../base/error-codes.js";
import { GharialError, hasCode } from "../../base/errors.js";
import { removeTree, syncPath, writeFileAtomic } from "../../base/files.js";
import { required } from "../../base/parse.js";
import { syncFileSystem } from "../../base/syscalls.js";
import { statIfPresent } from "../disk.js";
import { applyAttributes, type FileAttributes } from "../payload/attributes.js";
import { recordFormat, uncheckedList } from "../records.js";

/** Lists the work folders. It is there from before the first is made until the last is gone. */
const FOLDERS = "work.json";
/** Lists the steps. While it is there, they are to be finished. */
const JOURNAL = "journal.json";
/** The same file, once a step has failed and they are all to be undone. */
const UNDOING = "undoing.json";
/** What a change to the running image still owes its services. A reboot restarts them all, and empties /run. */
export const ACTUATORS_OWED = "/run/pkg-actuators.json";

/**
 * One change to the image, with paths relative to its root. Each is a single system call away from done, destroys
 * nothing, and shows by the state of its paths whether it was done. So a list of them can be finished or undone from
 * any point, any number of times.
 */
export type Step =
  /** Renames something new from a work folder into place. What it replaces is kept as `backup`. */
  | { readonly kind: "put"; readonly from: string; readonly to: string; readonly backup?: string | undefined }
  /** Renames something to a name that was never used: in a work folder to discard it, or to salvage it. */
  | { readonly kind: "move"; readonly from: string; readonly to: string }
  | { readonly kind: "rmdir"; readonly path: string; readonly before: FileAttributes }
  | { readonly kind: "chmod"; readonly path: string; readonly before: FileAttributes; readonly after: FileAttributes };

/** Where an image and its records are. */
export interface ImagePaths {
  readonly root: string;
  path(name: string): string;
}

const FOLDERS_FORMAT = recordFormat("the list of work folders", z.object({ folders: z.readonly(z.array(z.string())) }));
const JOURNAL_FORMAT = recordFormat("the journal", z.object({ steps: uncheckedList<Step>() }));

export function hasUnfinishedWork(image: ImagePaths): boolean {
  return existsSync(image.path(FOLDERS));
}

export function recordWorkFolders(image: ImagePaths, folders: readonly string[]): void {
  writeFileAtomic(image.path(FOLDERS), FOLDERS_FORMAT.stringify({ folders }));
}

/** Takes all the steps and has `flush` make them durable, or else takes none. What they put in place is durable already. */
export async function runJournal(image: ImagePaths, steps: readonly Step[], flush: () => Promise<void>): Promise<void> {
  writeFileAtomic(image.path(JOURNAL), JOURNAL_FORMAT.stringify({ steps }));
  try {
    for (const step of steps) perform(image.root, step);
    await flush();
  } catch (error) {
    undoAll(image, steps);
    throw error;
  }
  forget(image, JOURNAL);
}

/** Finishes or undoes what a killed process began, and clears away its work folders. The caller holds the lock. */
export function recover(image: ImagePaths): void {
  const folders = FOLDERS_FORMAT.read(image.path(FOLDERS))?.folders;
  if (!folders) return;
  const toFinish = JOURNAL_FORMAT.read(image.path(JOURNAL))?.steps;
  const toUndo = JOURNAL_FORMAT.read(image.path(UNDOING))?.steps;
  const ofSteps = [...(toFinish ?? []), ...(toUndo ?? [])].flatMap((step): unknown[] => Object.values(step));
  // A zone's journal is recovered by its host, and must not lead out of the zone.
  if ([...folders, ...ofSteps].some((path) => typeof path === "string" && path.split("/").includes(".."))) {
    throw new GharialError("damaged-state", `the journal in ${image.path("")} names a path outside the image`);
  }
  if (toFinish && !finish(image, toFinish)) undoAll(image, toFinish);
  if (toUndo) undoAll(image, toUndo);
  for (const folder of folders) removeTree(join(image.root, folder));
  unlinkSync(image.path(FOLDERS));
}

function finish(image: ImagePaths, steps: readonly Step[]): boolean {
  try {
    for (const step of steps) perform(image.root, step);
  } catch {
    return false;
  }
  syncVolumes(image);
  forget(image, JOURNAL);
  return true;
}

function undoAll(image: ImagePaths, steps: readonly Step[]): void {
  if (existsSync(image.path(JOURNAL))) renameSync(image.path(JOURNAL), image.path(UNDOING));
  syncPath(image.path(""));
  try {
    for (const step of steps.toReversed()) undo(image.root, step);
  } catch (cause) {
    const hint = "Remove the cause. The next pkg command then carries on undoing it.";
    throw new GharialError("undo-failed", "a failed change to the image could not be undone", { cause, hint });
  }
  syncVolumes(image);
  forget(image, UNDOING);
}

function perform(root: string, step: Step): void {
  const at = (path: string): string => join(root, path);
  const exists = (path: string): boolean => statIfPresent(at(path)) !== undefined;
  if (step.kind === "chmod") {
    if (exists(step.path)) applyAttributes(at(step.path), step.after);
  } else if (step.kind === "rmdir") {
    tolerating(["ENOENT", "ENOTDIR", "ENOTEMPTY"], () => rmdirSync(at(step.path)));
  } else if (step.kind === "move") {
    if (!exists(step.to) && exists(step.from)) renameSync(at(step.from), at(step.to));
  } else if (exists(step.from)) {
    if (step.backup !== undefined && !exists(step.backup) && exists(step.to)) keepAs(at(step.to), at(step.backup));
    renameSync(at(step.from), at(step.to));
  }
}

function undo(root: string, step: Step): void {
  const at = (path: string): string => join(root, path);
  const exists = (path: string): boolean => statIfPresent(at(path)) !== undefined;
  if (step.kind === "chmod") {
    const stats = statIfPresent(at(step.path));
    const { mode, owner = stats } = step.before;
    const differs = stats && ((stats.mode & 0o7777) !== mode || stats.uid !== owner?.uid || stats.gid !== owner.gid);
    if (differs || (stats && step.before.xattrs)) applyAttributes(at(step.path), step.before);
  } else if (step.kind === "rmdir") {
    if (exists(step.path)) return;
    mkdirSync(at(step.path));
    applyAttributes(at(step.path), step.before);
  } else if (step.kind === "move") {
    if (exists(step.to)) renameSync(at(step.to), at(step.from));
  } else if (step.backup !== undefined) {
    if (exists(step.backup)) renameSync(at(step.backup), at(step.to));
  } else if (!exists(step.from) && exists(step.to)) {
    renameSync(at(step.to), at(step.from));
  }
}

/** By a second name where the file system allows one, so that a running system never finds the file missing. */
function keepAs(path: string, backup: string): void {
  try {
    linkSync(path, backup);
  } catch (error) {
    if (!hasCode(error, "EPERM", "EMLINK", "ENOTSUP")) throw error;
    renameSync(path, backup);
  }
}

function syncVolumes(image: ImagePaths): void {
  const { folders } = required(FOLDERS_FORMAT.read(image.path(FOLDERS)), "the list of work folders");
  for (const folder of folders) tolerating(["ENOENT"], () => syncFileSystem(join(image.root, folder)));
}

function forget(image: ImagePaths, name: string): void {
  unlinkSync(image.path(name));
  syncPath(image.path(""));
}

function tolerating(codes: readonly ErrorCode[], action: () => void): void {
  try {
    action();
  } catch (error) {
    if (!hasCode(error, ...codes)) throw error;
  }
}
