// The three-way merge of settings. In a conflict the running system's version is in force, since it has what the
// administrator last wrote, and the update's is set aside.
import { closeSync, openSync, readFileSync } from "node:fs";
import { isWithin } from "../../base/files.js";
import { runAtOnce } from "../../base/run.js";
import { KiB } from "../../base/size.js";
import {
  childOf,
  hasSameAttributes,
  hasSameContent,
  inodeFlags,
  isFolder,
  isSame,
  type Node,
  namesIn,
  parentOf,
} from "../../be/files.js";
import { LOCKING_FLAGS } from "../../storage/attributes.js";
import { PACKAGE_MANAGERS } from "../managers/index.js";
import { CONFLICTS } from "../paths.js";
import { isAccountFile, mergeAccounts } from "./accounts.js";
import { type IdMoves, NO_MOVES } from "./ids.js";
import type { Sides, Step, Versions } from "./plan.js";
import { mergeLineSets, type TableMerger } from "./tables.js";

export interface SettingsOptions {
  /** The side that the tree to be changed is a copy of. By default, the running system. */
  readonly start?: "running" | "update";
  readonly idMoves?: IdMoves;
  /** No account is removed, since data may belong to it. */
  readonly keepsAccounts?: boolean;
}

const LISTS_OF_SHELLS = ["/etc/shells", "/var/lib/shells.state"];
const LARGEST_TEXT = 256 * KiB;
/** A conflict there is not worth telling: the tools set these links again, and the other folder holds only copies. */
const QUIET = ["/etc/alternatives", CONFLICTS];

/** `paths` are the settings that the other side than `start` has changed, parents first. */
export function planSettings(sides: Sides, paths: readonly string[], options: SettingsOptions = {}): Step[] {
  const { start = "running" } = options;
  const take = (side: "running" | "update", path: string): Step[] => (side === start ? [] : [sides.take(side, path)]);
  const conflicts: string[] = [];
  return paths.flatMap((path): Step[] => {
    if (conflicts.some((folder) => isWithin(path, folder))) return take("running", path);
    const versions = sides.versionsOf(path);
    const { base, running, update } = versions;
    const merged = isAccountFile(path) ? mergeFile(path, versions, options) : undefined;
    if (merged) return merged;
    if (isSame(running, update)) return [];
    if (isSame(base, update)) return take("running", path);
    if (isSame(base, running) && !isBlocked(sides, path, versions)) return take("update", path);
    if (isFolder(running) && isFolder(update)) return take("running", path);
    const steps = mergeFile(path, versions, options);
    if (steps) return steps;
    conflicts.push(path);
    const isQuiet = QUIET.some((folder) => isWithin(path, folder));
    return [...take("running", path), ...(isQuiet ? [] : [{ action: "set-aside", path, from: "update" } as const])];
  });
}

/** The path itself is as it was, but the update's version has no place, or would bury the administrator's files. */
function isBlocked(sides: Sides, path: string, { base, running, update }: Versions): boolean {
  if (!update) return false;
  if (running) return isLocked(running) || (!isFolder(update) && !isSameTree(base, running));
  for (let folder = parentOf(path); folder !== ""; folder = parentOf(folder)) {
    const above = sides.versionsOf(folder);
    if (above.running) return !isFolder(above.running) && !isSame(above.base, above.running);
  }
  return false;
}

/** Content and attributes are merged each on their own. Nothing, if the contents conflict. */
function mergeFile(path: string, { base, running, update }: Versions, options: SettingsOptions): Step[] | undefined {
  if (!running?.stats.isFile() || !update?.stats.isFile() || (base && !base.stats.isFile())) return undefined;
  const like = base && hasSameAttributes(base, running) ? "update" : "running";
  const write = (content: string): Step => ({ action: "write", path, content, like });
  const isUnchanged = (side: Node): boolean => base !== undefined && hasSameContent(base, side);
  if (isLocked(running) && !isUnchanged(update) && !isAccountFile(path)) return undefined;

  if (isAccountFile(path)) {
    const texts = { base: readRaw(base), running: readRaw(running), update: readRaw(update) };
    const { text, hasConflict } = mergeAccounts(path, texts, options.idMoves ?? NO_MOVES, options.keepsAccounts);
    return hasConflict ? [write(text), { action: "set-aside", path, from: "update" }] : [write(text)];
  }
  if (isUnchanged(running) || isUnchanged(update) || hasSameContent(running, update)) {
    const from = isUnchanged(running) ? "update" : "running";
    const restyle: Step = { action: "restyle", path, like };
    if (from === (options.start ?? "running")) return [restyle];
    return running.stats.size > LARGEST_TEXT || update.stats.size > LARGEST_TEXT
      ? [{ action: "copy", path, from }, restyle]
      : [write(readRaw(from === "update" ? update : running))];
  }
  const mergeTable = tableMergerFor(path);
  if (mergeTable)
    return [write(mergeTable({ base: readRaw(base), running: readRaw(running), update: readRaw(update) }))];
  const text = base && mergeText(base, running, update);
  return text === undefined ? undefined : [write(text)];
}

/** Nothing, if the file is no table that we know. */
export function tableMergerFor(path: string): TableMerger | undefined {
  if (LISTS_OF_SHELLS.includes(path)) return mergeLineSets;
  return PACKAGE_MANAGERS.map((manager) => manager.tableMergerFor?.(path)).find(Boolean);
}

/** Nothing, if the changes conflict, or a file is too large or is not text. */
function mergeText(base: Node, running: Node, update: Node): string | undefined {
  const nodes = [running, base, update];
  if (nodes.some((node) => node.stats.size > LARGEST_TEXT || readRaw(node).includes("\0"))) return undefined;
  // By descriptor, since a name need not be text.
  const files = nodes.map(({ location }) => openSync(location, "r"));
  try {
    const args = ["--merge", "--show-overlap", "--text", ...files.map((_, index) => `/proc/self/fd/${3 + index}`)];
    const { status, stdout } = runAtOnce("diff3", args, files);
    return status === 0 ? stdout.toString("latin1") : undefined;
  } finally {
    for (const fd of files) closeSync(fd);
  }
}

/** With `chattr +i` the administrator has said that nothing is to change this file. */
function isLocked(node: Node): boolean {
  return node.stats.isFile() && (inodeFlags(node) & LOCKING_FLAGS) !== 0;
}

function isSameTree(a: Node | undefined, b: Node | undefined): boolean {
  return isSame(a, b) && namesIn(a, b).every((name) => isSameTree(childOf(a, name), childOf(b, name)));
}

function readRaw(node: Node | undefined): string {
  return node ? readFileSync(node.location, "latin1") : "";
}
