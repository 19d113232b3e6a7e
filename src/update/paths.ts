// Places inside a boot environment. The scripts in system/be know some of them too.
import { readlinkSync } from "node:fs";
import type { Tree } from "../base/tree.js";
import { childOf, type Node, parentOf, topOf } from "../be/files.js";

export const STATE_FOLDER = "/var/lib/gharial";

/** The losing side of each setting that could not be merged, under that file's own path. */
export const CONFLICTS = `${STATE_FOLDER}/conflicts`;

/** What an update wrote to the shared datasets, which get it when the update first boots. */
export const HELD_WRITES = `${STATE_FOLDER}/held`;

/** Which of an update's package scripts wrote to which service's data. */
export const JOURNAL = `${STATE_FOLDER}/journal.json`;

/** The files under `/usr` and `/boot` that package scripts were seen to make, each ended by a zero byte. */
export const GENERATED = `${STATE_FOLDER}/generated`;

/** For each update, the settings that it changed, as they were before and after. */
export const HISTORY = `${STATE_FOLDER}/history`;

/** What the running system serves. A trial must serve the same. */
export const SERVING = `${STATE_FOLDER}/serving.json`;

/** The units that had failed before the update. Any other failure ends the trial, if this file is there. */
export const KNOWN_FAILURES = `${STATE_FOLDER}/known-failures`;

/** The same for the zones. */
export const KNOWN_ZONE_FAILURES = `${STATE_FOLDER}/known-zone-failures.json`;

export const SCRATCH = `${STATE_FOLDER}/scratch`;

export const LOG_FOLDER = "/var/log/gharial";

export const RUN_FOLDER = "/run/gharial";

const MOST_LINKS = 40;

export function under(folder: string, ...names: readonly string[]): string[] {
  return names.map((name) => `${folder}/${name}`);
}

/**
 * Where a package's raw path really lies. Package managers follow a link that is in a folder's place, such as `/bin`, or an `/opt` that was
 * moved to another disk. A link in the last place is itself what is meant.
 */
export function realPathIn({ root }: Tree): (path: string) => string {
  const folders = new Map([["", ""]]);
  const nodes = new Map<string, Node | undefined>([["", topOf(root)]]);
  let links = 0;
  const enter = (folder: string, name: string): string => {
    if (name === "" || name === ".") return folder;
    if (name === "..") return parentOf(folder);
    const path = `${folder}/${name}`;
    const node = childOf(nodes.get(folder), name);
    nodes.set(path, node);
    if (!node?.stats.isSymbolicLink() || ++links > MOST_LINKS) return path;
    const target = readlinkSync(node.location, "latin1");
    return target.split("/").reduce(enter, target.startsWith("/") ? "" : folder);
  };
  const realFolder = (folder: string): string => {
    const real = folders.get(folder) ?? enter(realFolder(parentOf(folder)), folder.slice(folder.lastIndexOf("/") + 1));
    folders.set(folder, real);
    return real;
  };
  return (path) => {
    links = 0;
    const folder = parentOf(path);
    return realFolder(folder) + path.slice(folder.length);
  };
}
