import { chmodSync, existsSync, lstatSync, mkdirSync, readdirSync, realpathSync, statSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { GharialError, unlessMissing } from "../base/errors.js";
import { isWithin, makeFolders } from "../base/files.js";
import { readMounts } from "../block/mounts.js";
import { zonepathOf } from "./config/model.js";
import { DETACHED_FILE } from "./detached.js";
import type { StoredZone } from "./store.js";

/** What a zonepath may hold when it is the top of a file system. */
const ALWAYS_THERE = "lost+found";

export function rootOf(zonepath: string): string {
  return join(zonepath, "root");
}

/** Whoever could enter a zonepath could run the set-uid programs that the zone's root has made, as the host's root. */
export function* zonepathProblems(zonepath: string, others: readonly StoredZone[]): Generator<string> {
  const real = realPath(zonepath);
  for (const { config } of others.filter(({ installation }) => installation)) {
    const theirs = realPath(zonepathOf(config));
    if (isWithin(real, theirs) || isWithin(theirs, real))
      yield `the zonepath ${zonepath} overlaps that of ${config.name}`;
  }
  const type = readMounts().findLast(({ mountpoint }) => isWithin(real, mountpoint))?.type;
  if (type?.match(/^(nfs|cifs|smb)/)) yield `the zonepath ${zonepath} is on a network file system`;

  const parent = unlessMissing(() => statSync(dirname(zonepath)));
  if (parent && (parent.uid !== 0 || parent.mode & 0o022)) {
    yield `${dirname(zonepath)} must belong to root, and must not be writable by its group or others`;
  }
  const stats = unlessMissing(() => lstatSync(zonepath));
  if (stats?.isSymbolicLink()) yield `the zonepath ${zonepath} is a symbolic link`;
  else if (stats && !stats.isDirectory()) yield `the zonepath ${zonepath} is not a folder`;
  else if (stats && (stats.uid !== 0 || (stats.mode & 0o777) !== 0o700)) {
    yield `the zonepath ${zonepath} must belong to root and have the mode 700`;
  } else if (unlessMissing(() => lstatSync(rootOf(zonepath)))?.isDirectory() === false) {
    yield `${rootOf(zonepath)} is not a folder`;
  }
}

/** Why a zone cannot be installed or moved there, if it cannot. */
export function occupancyOf(zonepath: string): string | undefined {
  const names = unlessMissing(() => readdirSync(zonepath)) ?? [];
  if (names.includes(DETACHED_FILE)) return `the zonepath ${zonepath} holds a detached zone, which \`attach\` takes`;
  return names.some((name) => name !== ALWAYS_THERE) ? `the zonepath ${zonepath} is not empty` : undefined;
}

export function makeZonepath(zonepath: string): void {
  if (existsSync(zonepath)) return;
  makeFolders(dirname(zonepath), 0o755);
  mkdirSync(zonepath, 0o700);
  chmodSync(zonepath, 0o700);
}

export function refuseMountsIn(folder: string): void {
  const mount = readMounts().find(({ mountpoint }) => isWithin(mountpoint, realPath(folder)));
  if (!mount) return;
  throw new GharialError("mount-busy", `something is mounted on ${mount.mountpoint}`, { hint: "Unmount it first." });
}

function realPath(path: string): string {
  return existsSync(path) ? realpathSync(path) : join(realPath(dirname(path)), basename(path));
}
