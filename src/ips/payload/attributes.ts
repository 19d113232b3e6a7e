import { chmodSync, lchownSync, lstatSync, type Stats } from "node:fs";
import { GharialError, hasCode } from "../../base/errors.js";
import { isRoot } from "../../base/host.js";
import { getAttribute, listAttributes, removeAttribute, setAttribute } from "../../storage/attributes.js";
import type { Action } from "../formats/action.js";
import { isPortableXattr, type Xattrs, xattrsIn } from "../formats/xattrs.js";

export interface FileAttributes {
  readonly mode: number;
  /** Left out for a user, whose files all stay their own. */
  readonly owner?: { readonly uid: number; readonly gid: number } | undefined;
  /** In seconds. */
  readonly time?: number | undefined;
  /** Those that are not named stay as they are. */
  readonly xattrs?: Xattrs | undefined;
}

export function attributesOf({ mode, uid, gid }: Stats): FileAttributes {
  return { mode: mode & 0o7777, owner: isRoot() ? { uid, gid } : undefined };
}

/** All that a copy of a file should have. */
export function readAttributes(path: string): FileAttributes {
  return { ...attributesOf(lstatSync(path)), xattrs: settable(readXattrs(path)) };
}

/** A change of owner clears the set-id bits and the capabilities, so it comes first. */
export function applyAttributes(path: string, { mode, owner, xattrs }: FileAttributes): void {
  const stats = lstatSync(path);
  if (owner && (owner.uid !== stats.uid || owner.gid !== stats.gid)) lchownSync(path, owner.uid, owner.gid);
  if (xattrs) applyXattrs(path, xattrs);
  if (!stats.isSymbolicLink()) chmodSync(path, mode);
}

/** Without `names`, all that a package can hold. */
export function readXattrs(path: string, names?: readonly string[]): Xattrs {
  try {
    const wanted = names ?? listAttributes(path).filter(isPortableXattr);
    return Object.fromEntries(wanted.map((name) => [name, getAttribute(path, name)?.toString("hex") ?? null]));
  } catch (error) {
    if (hasCode(error, "ENOTSUP")) return {};
    throw error;
  }
}

export function applyXattrs(path: string, xattrs: Xattrs): void {
  const present = readXattrs(path, Object.keys(xattrs));
  for (const [name, hex] of Object.entries(xattrs)) {
    if (hex === (present[name] ?? null)) continue;
    try {
      if (hex === null) removeAttribute(path, name);
      else setAttribute(path, name, Buffer.from(hex, "hex"));
    } catch (cause) {
      if (hasCode(cause, "ENOSPC", "EDQUOT")) throw cause;
      throw new GharialError("bad-xattr", `cannot set the extended attribute ${name}`, { cause });
    }
  }
}

/** What to set for an action, and to take away of the one that it follows. */
export function xattrsFor(action: Action, previous?: Action): Xattrs | undefined {
  const old = previous && xattrsIn(previous);
  const next = xattrsIn(action);
  if (!old && !next) return undefined;
  return settable({ ...Object.fromEntries(Object.keys(old ?? {}).map((name) => [name, null])), ...next });
}

/** As with owners, what needs root is left out for a user. */
function settable(xattrs: Xattrs): Xattrs {
  return isRoot() ? xattrs : Object.fromEntries(Object.entries(xattrs).filter(([name]) => name.startsWith("user.")));
}
