import { existsSync, linkSync, mkdirSync, renameSync, rmdirSync, unlinkSync } from "node:fs";
import { join } from "node:path";
import type { ErrorCode } from "../../base/error-codes.js";
import { GharialError, hasCode } from "../../base/errors.js";
import { removeTree, syncPath, writeFileAtomic } from "../../base/files.js";
import { syncFileSystem } from "../../base/syscalls.js";
import { readStored, statIfPresent } from "../disk.js";
import { applyAttributes, type FileAttributes } from "../payload/attributes.js";

/** Lists the work folders. It is there from before the first is made until the last is gone. */
const FOLDERS = "work.json";
/** Lists the steps. While it is there, they are to be finished. */
const JOURNAL = "journal.json";
/** The same file, once a step has failed and they are all to be undone. */
const UNDOING = "undoing.json";
/** What a change to the running image still owes its services. A reboot settles that too. */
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
export interface Site {
  readonly root: string;
  path(name: string): string;
}

export function hasUnfinishedWork(site: Site): boolean {
  return existsSync(site.path(FOLDERS));
}

export function recordWorkFolders(site: Site, folders: readonly string[]): void {
  writeFileAtomic(site.path(FOLDERS), JSON.stringify({ version: 1, folders }));
}

/** Takes all the steps and has `flush` make them durable, or else takes none. What they put in place is durable already. */
export async function runJournal(site: Site, steps: readonly Step[], flush: () => Promise<void>): Promise<void> {
  writeFileAtomic(site.path(JOURNAL), JSON.stringify({ version: 1, steps }));
  try {
    for (const step of steps) perform(site.root, step);
    await flush();
  } catch (error) {
    undoAll(site, steps);
    throw error;
  }
  forget(site, JOURNAL);
}

/** Finishes or undoes what a killed process began, and clears away its work folders. The caller holds the lock. */
export function recover(site: Site): void {
  const folders = (readStored(site.path(FOLDERS), 1) as { folders: string[] } | undefined)?.folders;
  if (!folders) return;
  const stepsIn = (name: string): Step[] | undefined =>
    (readStored(site.path(name), 1) as { steps: Step[] } | undefined)?.steps;
  const [toFinish, toUndo] = [stepsIn(JOURNAL), stepsIn(UNDOING)];
  const ofSteps = [...(toFinish ?? []), ...(toUndo ?? [])].flatMap((step): unknown[] => Object.values(step));
  // A zone's journal is recovered by its host, and must not lead out of the zone.
  if ([...folders, ...ofSteps].some((path) => typeof path === "string" && path.split("/").includes(".."))) {
    throw new GharialError("damaged-state", `the journal in ${site.path("")} names a path outside the image`);
  }
  if (toFinish && !finish(site, toFinish)) undoAll(site, toFinish);
  if (toUndo) undoAll(site, toUndo);
  for (const folder of folders) removeTree(join(site.root, folder));
  unlinkSync(site.path(FOLDERS));
}

function finish(site: Site, steps: readonly Step[]): boolean {
  try {
    for (const step of steps) perform(site.root, step);
  } catch {
    return false;
  }
  syncVolumes(site);
  forget(site, JOURNAL);
  return true;
}

function undoAll(site: Site, steps: readonly Step[]): void {
  if (existsSync(site.path(JOURNAL))) renameSync(site.path(JOURNAL), site.path(UNDOING));
  syncPath(site.path(""));
  try {
    for (const step of steps.toReversed()) undo(site.root, step);
  } catch (cause) {
    const hint = "Remove the cause. The next pkg command then carries on undoing it.";
    throw new GharialError("undo-failed", "a failed change to the image could not be undone", { cause, hint });
  }
  syncVolumes(site);
  forget(site, UNDOING);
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

function syncVolumes(site: Site): void {
  const { folders } = readStored(site.path(FOLDERS), 1) as { folders: string[] };
  for (const folder of folders) tolerating(["ENOENT"], () => syncFileSystem(join(site.root, folder)));
}

function forget(site: Site, name: string): void {
  unlinkSync(site.path(name));
  syncPath(site.path(""));
}

function tolerating(codes: readonly ErrorCode[], action: () => void): void {
  try {
    action();
  } catch (error) {
    if (!hasCode(error, ...codes)) throw error;
  }
}
