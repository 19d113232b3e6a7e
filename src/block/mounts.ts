import { closeSync, readFileSync } from "node:fs";
import { GharialError, hasCode } from "../base/errors.js";
import { readIfPresent } from "../base/files.js";
import { systemCall } from "../base/native.js";
import { linesOf, matchAllGroups, requireGroups } from "../base/parse.js";
import { type Held, holding } from "./device.js";

export interface MountEntry {
  /** `MAJOR:MINOR`. */
  readonly device: string;
  readonly source: string;
  readonly type: string;
  /** The folder of the file system that shows at `mountpoint`. */
  readonly root: string;
  readonly mountpoint: string;
}

/** Any number of optional fields come before the dash. Only spaces, tabs and line ends are escaped in a field. */
const MOUNT = /^\d+ \d+ (\d+:\d+) ([^ ]*) ([^ ]*) .*? - ([^ ]*) ([^ ]*)/s;

/** The mounts as a process sees them, in the order in which they were made. */
export function readMounts(pid: number | "self" = "self"): MountEntry[] {
  return parseMountInfo(readFileSync(`/proc/${pid}/mountinfo`, "utf8"));
}

export function parseMountInfo(text: string | undefined): MountEntry[] {
  return linesOf(text).map((line) => {
    const [device, root, mountpoint, type, source] = requireGroups(line, MOUNT, 5, "a line of mountinfo");
    return {
      device,
      type,
      source: unescapeField(source),
      root: unescapeField(root),
      mountpoint: unescapeField(mountpoint),
    };
  });
}

/** The active swap areas. */
export function readSwaps(): { readonly path: string; readonly isFile: boolean }[] {
  const rows = matchAllGroups(readIfPresent("/proc/swaps"), /^(\/[^ \t]*)\s+(\w+)/gm, 2);
  return rows.map(([path, type]) => ({ path: unescapeField(path), isFile: type === "file" }));
}

/** What init has as `/`. Ours may differ, in a chroot. */
export function systemRootMount(): MountEntry | undefined {
  return readMounts(1).findLast(({ mountpoint }) => mountpoint === "/");
}

export function unescapeField(field: string): string {
  if (!field.includes("\\")) return field;
  return field.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(Number.parseInt(octal, 8)));
}

export interface FstabEntry {
  readonly source: string;
  readonly mountpoint: string;
  readonly type: string;
  readonly options: readonly string[];
}

/** One line of an fstab, without its line end. */
export function formatFstabEntry({ source, mountpoint, type, options }: FstabEntry): string {
  const escape = (field: string): string =>
    field.replace(/[ \t\n\r\\]/g, (char) => `\\${char.charCodeAt(0).toString(8).padStart(3, "0")}`);
  return [source, mountpoint, type, options.join(",") || "defaults", "0", "0"].map(escape).join(" ");
}

export type MountOption = readonly [key: string, value?: string];

// By number, as glibc has wrappers only from 2.36 on. These numbers are the same on every processor.
const FSOPEN = 430;
const FSCONFIG = 431;
const FSMOUNT = 432;
const fsopen = systemCall("long syscall(long number, const char *type, long flags)");
const fsconfig = systemCall("long syscall(long number, long fd, long command, const char *, const char *, long)");
const fsmount = systemCall("long syscall(long number, long fd, long flags, long attributes)");
const BUSY_TRIES = 20;
const BUSY_PAUSE_MS = 100;
const CLOSE_ON_EXEC = 1;
const SET_FLAG = 0;
const SET_STRING = 1;
const CREATE = 6;
const NO_ACCESS_TIMES = 0x10;

/**
 * Makes a mount that is attached nowhere, so that nobody else sees it. Its path works for `node:fs`, and for tools that
 * do not resolve it to a real path. If the device is mounted already, one more view of it costs next to nothing.
 */
export function mountDetached(type: string, device: string, options: readonly MountOption[] = []): Held {
  // A loop device that has just changed hands can be busy for a moment.
  for (let tries = 1; ; tries++) {
    try {
      return tryMountDetached(type, device, options);
    } catch (error) {
      if (tries === BUSY_TRIES || !(error instanceof GharialError && hasCode(error.cause, "EBUSY"))) throw error;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, BUSY_PAUSE_MS);
    }
  }
}

function tryMountDetached(type: string, device: string, options: readonly MountOption[]): Held {
  let context: number | undefined;
  try {
    context = fsopen(FSOPEN, type, CLOSE_ON_EXEC);
    for (const [key, value] of [["source", device] as const, ...options]) {
      fsconfig(FSCONFIG, context, value === undefined ? SET_FLAG : SET_STRING, key, value ?? null, 0);
    }
    fsconfig(FSCONFIG, context, CREATE, null, null, 0);
    const fd = fsmount(FSMOUNT, context, CLOSE_ON_EXEC, NO_ACCESS_TIMES);
    // The slash makes it the folder, and not the link to it, for calls that follow no link.
    return holding(`/proc/${process.pid}/fd/${fd}/`, fd);
  } catch (cause) {
    throw new GharialError("mount-failed", `cannot mount ${device} as ${type}`, {
      cause,
      hint: "`dmesg` may say why.",
    });
  } finally {
    if (context !== undefined) closeSync(context);
  }
}
