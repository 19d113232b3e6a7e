import { posix } from "node:path";
import { InputError } from "../../base/errors.js";
import { type Action, type ActionType, isLink, requireAttribute, requireWritable } from "./action.js";
import { parseDependency } from "./dependency.js";
import { checkEach, hasFlag, type PlacedAction } from "./manifest.js";
import { parseTimestamp } from "./time.js";
import { Version } from "./version.js";
import { XATTR, xattrsIn } from "./xattrs.js";

const REQUIRED: Partial<Record<ActionType, readonly string[]>> = {
  file: ["owner", "group", "mode"],
  dir: ["owner", "group", "mode"],
  link: ["target"],
  hardlink: ["target"],
  user: ["group"],
};
const ACCOUNT_NAME = /^[A-Za-z0-9_][\w.-]*\$?$/;

/** All that is checked before a package is published. */
export function validatePackage(placed: readonly PlacedAction[]): void {
  const actions = placed.map(({ action }) => action);
  const obsolete = hasFlag(actions, "pkg.obsolete");
  const renamed = hasFlag(actions, "pkg.renamed");
  checkEach(placed, ({ action }) => {
    validateAction(action);
    requireWritable(action);
    if (action.type === "set" && action.key === "pkg.renamed" && renamed) {
      if (obsolete) refuse("a package cannot be both obsolete and renamed");
      if (!actions.some(({ type }) => type === "depend")) refuse("a renamed package must depend on its successor");
    }
    if (action.type === "set" || action.type === "signature") return;
    if (obsolete) refuse(`an obsolete package cannot have a ${action.type} action`);
    if (renamed && action.type !== "depend") refuse(`a renamed package cannot have a ${action.type} action`);
  });
}

/** The same for a part of a package. */
export function validateActions(placed: readonly PlacedAction[]): void {
  checkEach(placed, ({ action }) => {
    validateAction(action);
    requireWritable(action);
  });
}

/** What an action must satisfy to be installed. A client checks it again, since anyone may have made the package. */
export function validateAction(action: Action): void {
  for (const name of REQUIRED[action.type] ?? []) {
    if (!action.get(name) || action.all(name).length > 1) refuse(`a ${action.type} action needs one ${name}`);
  }
  if (action.hasPath) validatePathAction(action);
  else if (action.type === "depend") parseDependency(action);
  else if (action.type === "user" || action.type === "group") validateAccount(action);
  else if (action.type === "legacy" && !/^\w[\w.+-]*$/.test(action.key)) refuse(`"${action.key}" is no SVR4 name`);
}

/** An action's path without `.`, doubled or trailing slashes. */
export function imagePath(path: string): string {
  if (!/(^|\/)\.{0,2}(\/|$)|\0/.test(path)) return path;
  const parts = path.split("/").filter((part) => part !== "" && part !== ".");
  if (parts.length > 0 && !parts.includes("..") && !path.includes("\0")) return parts.join("/");
  throw new InputError("outside-image", `the path "${path}" does not lie inside the image`);
}

/** The path in the image of the file that a hard link shares. */
export function hardlinkTarget(action: Action): string {
  const target = requireAttribute(action, "target");
  return imagePath(target.startsWith("/") ? posix.normalize(target) : posix.join(posix.dirname(action.key), target));
}

function validatePathAction(action: Action): void {
  imagePath(action.key);
  const mode = action.get("mode");
  if (mode !== undefined && !/^0?[0-7]{3,4}$/.test(mode)) refuse(`"${mode}" is not a mode such as 0644`);
  if (action.type === "hardlink") hardlinkTarget(action);
  if (isLink(action)) validateMediation(action);
  if (xattrsIn(action) && isLink(action)) refuse(`only a file or a directory can have ${XATTR}`);
  if (action.type !== "file") return;
  const timestamp = action.get("timestamp");
  if (timestamp !== undefined && !parseTimestamp(timestamp)) refuse(`"${timestamp}" is not a time: YYYYMMDDTHHMMSSZ`);
  if (!/^\d+$/.test(action.get("pkg.size") ?? "0")) refuse("pkg.size is not a number");
  for (const version of action.all("preserve-version")) Version.parse(version);
}

function validateMediation(action: Action): void {
  const version = action.get("mediator-version");
  const isComplete = version !== undefined || action.get("mediator-implementation") !== undefined;
  if (isComplete !== (action.get("mediator") !== undefined)) {
    refuse("a mediated link needs a mediator, and a mediator-version or a mediator-implementation");
  }
  if (version !== undefined) Version.parse(version);
  if (!/^(vendor|site)$/.test(action.get("mediator-priority") ?? "site")) refuse("mediator-priority is vendor or site");
}

function validateAccount(action: Action): void {
  for (const name of [action.key, ...action.all("group"), ...action.all("group-list")]) {
    if (!ACCOUNT_NAME.test(name)) refuse(`"${name}" is not the name of a user or group`);
  }
  for (const name of ["uid", "gid"]) {
    if (!/^\d{1,10}$/.test(action.get(name) ?? "0")) refuse(`${name} is not a number`);
  }
  for (const name of ["password", "gcos-field", "home-dir", "login-shell"]) {
    if (action.get(name)?.includes(":")) refuse(`${name} cannot hold a colon`);
  }
}

function refuse(message: string): never {
  throw new InputError("bad-action", message);
}
