import { posix } from "node:path";
import { sortByCodePoint, unique } from "../collections.js";
import { Action } from "../formats/action.js";

/** Stands for the package until `pkgdepend resolve` has found it. */
const UNKNOWN_PACKAGE = "__TBD";
export const DEBUG_PREFIX = "pkg.debug.depend";

/** The attributes that say why there is a dependency. */
export const DEBUG = {
  bypassed: `${DEBUG_PREFIX}.bypassed`,
  file: `${DEBUG_PREFIX}.file`,
  fullPath: `${DEBUG_PREFIX}.fullpath`,
  path: `${DEBUG_PREFIX}.path`,
  pathId: `${DEBUG_PREFIX}.path-id`,
  reason: `${DEBUG_PREFIX}.reason`,
  type: `${DEBUG_PREFIX}.type`,
  viaLinks: `${DEBUG_PREFIX}.via-links`,
} as const;

/** A file that another needs: any of the names, in any of the folders. */
export interface Need {
  readonly type: "elf" | "script" | "hardlink" | "systemd";
  readonly names: readonly string[];
  readonly folders: readonly string[];
}

/** Where a program is looked for that is named without a folder. */
const PROGRAM_FOLDERS: readonly string[] = ["usr/bin", "usr/sbin", "usr/local/bin", "usr/local/sbin"];

export function needOfPath(type: Need["type"], path: string): Need {
  return { type, names: [posix.basename(path)], folders: [posix.dirname(posix.join("/", path))] };
}

/** /bin and /sbin are links into /usr, on Solaris and on Debian. */
export function needOfProgram(type: Need["type"], program: string, folders: readonly string[] = PROGRAM_FOLDERS): Need {
  if (!program.startsWith("/")) return { type, names: [program], folders };
  return needOfPath(type, program.replace(/^\/s?bin\//, "/usr$&"));
}

/** `reason` is the path of the action that has the need. */
export function fileDependency({ type, names, folders }: Need, reason: string): Action {
  return Action.of("depend", {
    type: "require",
    fmri: UNKNOWN_PACKAGE,
    [DEBUG.file]: sortByCodePoint(unique(names)),
    [DEBUG.path]: sortByCodePoint(unique(folders.map((folder) => folder.replace(/^\/+/, "")))),
    [DEBUG.reason]: reason,
    [DEBUG.type]: type,
  });
}

export function isFileDependency(action: Action): boolean {
  const { type, key, attributes } = action;
  return type === "depend" && key === UNKNOWN_PACKAGE && (attributes.has(DEBUG.file) || attributes.has(DEBUG.fullPath));
}

/** The paths of which a file dependency needs one. They may hold `..`. */
export function candidatePaths(dependency: Action): string[] {
  if (dependency.attributes.has(DEBUG.fullPath)) return sortByCodePoint(dependency.all(DEBUG.fullPath));
  const folders = dependency.attributes.has(DEBUG.path) ? dependency.all(DEBUG.path) : [""];
  const within = (folder: string): string[] =>
    dependency.all(DEBUG.file).map((name) => folder.replace(/(?<=[^/])$/, "/") + name);
  return sortByCodePoint(folders.flatMap(within));
}

/** As a manifest has it: without `..` or a leading slash. */
export function normalPath(...parts: readonly string[]): string {
  return posix.resolve("/", ...parts).slice(1);
}
