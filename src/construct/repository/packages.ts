import { lstatSync, readlinkSync } from "node:fs";
import { dirname, relative } from "node:path";
import type { Logger } from "../../base/log.js";
import { linesOf, split } from "../../base/parse.js";
import { Action } from "../../ips/formats/action.js";
import { Compactor } from "../../ips/formats/compact-manifest.js";
import { formatTimestamp } from "../../ips/formats/time.js";
import { formatXattrs, XATTR } from "../../ips/formats/xattrs.js";
import { readXattrs } from "../../ips/payload/attributes.js";
import { architectureOfSystem } from "../../platform/index.js";
import { installedPackages, type PackageStanza } from "../../transfer/deb/control.js";
import type { Content } from "../content.js";
import { ACCOUNT_FILES, type Accounts } from "./accounts.js";

export const ACCOUNTS_PACKAGE = "system/accounts";

/** Packages for the files that no Debian package lists. A path goes to the first that matches. */
const GENERATED = [
  { name: ACCOUNTS_PACKAGE, summary: "Users and groups", paths: new RegExp(`^(${ACCOUNT_FILES.join("|")})$`) },
  { name: "system/initramfs", summary: "The initramfs", paths: /^(\/boot)?\/initrd\.img/ },
  { name: "system/dpkg", summary: "The database of dpkg", paths: /^\/var\/lib\/dpkg\// },
  {
    name: "system/caches",
    summary: "Indexes and caches that package scripts made",
    paths: /^\/var\/cache\/|\.cache$|\/__pycache__(\/|$)|\/hwdb\.bin$|\/modules\/[^/]+\/modules\.|\/locale-archive$/,
  },
  { name: "system/configuration", summary: "Settings that scripts or the manifest made", paths: /^\/etc\// },
  { name: "system/files", summary: "All other files", paths: /^/ },
];

/** A running system changes these, or its administrator does. */
const PRESERVED = /^\/(etc|var|root|home|srv)\/|^\/usr\/lib\/locale\/locale-archive$/;
/** These files only describe the installed packages, so an update must replace them. */
const DERIVED = /^\/var\/lib\/(dpkg|dkms)\/(?!lock|triggers\/Lock)|^\/etc\/ld\.so\.cache$/;
/** Every install makes these mount points for itself. */
const NOT_DELIVERED = ["/boot/efi", "/boot/pool"];
/** What is mounted here shows a mode of its own. */
const MODES_WHEN_MOUNTED = new Map([
  ["/proc", 0o555],
  ["/sys", 0o555],
]);

/** A package that has yet to get its version. A file's payload is where its content lies. */
export interface Draft {
  readonly name: string;
  readonly actions: Action[];
}

/** One package for each of Debian's, and a few for the rest. */
export function dividePackages(content: Content, accounts: Accounts, log: Logger): Draft[] {
  const native = architectureOfSystem(content.system).name;
  const debian = installedPackages(content.system).map((stanza) => ({ stanza, draft: draftFor(stanza, native) }));
  const generated = GENERATED.map(({ name, summary, paths }) => ({ paths, draft: newDraft(name, summary) }));
  const claims = new Map<string, Draft[]>();
  for (const { stanza, draft } of debian) {
    for (const path of listedBy(stanza, content)) claims.set(path, [...(claims.get(path) ?? []), draft]);
  }

  const inodes = new Map<string, string>();
  const compactor = new Compactor();
  for (const path of content.paths().filter((one) => !NOT_DELIVERED.includes(one))) {
    const described = describe(path, content, accounts, inodes);
    const action = described && compactor.compact(described);
    if (action?.type === "file" && path.startsWith("/var/log/")) continue;
    const owners = claims.get(path) ?? generated.filter(({ paths }) => paths.test(path)).map(({ draft }) => draft);
    const isShared = action?.type === "dir" && claims.has(path);
    if (!action) log.warning(`${path} is left out: a package cannot hold a device or a pipe`);
    else for (const owner of isShared ? owners : owners.slice(0, 1)) owner.actions.push(action);
  }
  generated[0]?.draft.actions.push(...accounts.actions);
  return [...debian, ...generated].map(({ draft }) => draft);
}

function draftFor({ Package, Version, Architecture = "all", Description = "" }: PackageStanza, native: string): Draft {
  const foreign = Architecture === native || Architecture === "all" ? "" : `/${Architecture}`;
  const draft = newDraft(`deb/${Package}${foreign}`, split(Description, "\n")[0].replace(/[\\\t]/g, " "));
  draft.actions.push(Action.of("set", { name: "pkg.human-version", value: Version }));
  return draft;
}

function newDraft(name: string, summary: string): Draft {
  return { name, actions: [Action.of("set", { name: "pkg.summary", value: summary })] };
}

/** A list may name a file by way of a link, such as /lib. */
function listedBy({ Package, Architecture = "all" }: PackageStanza, { system }: Content): Set<string> {
  const read = (name: string): string | undefined => system.read(`/var/lib/dpkg/info/${name}.list`);
  const lines = linesOf(read(`${Package}:${Architecture}`) ?? read(Package));
  return new Set(lines.map((line) => system.locate(line).slice(system.root.length)));
}

/** `inodes` has the first name of each file that has several. */
function describe(name: string, content: Content, accounts: Accounts, inodes: Map<string, string>): Action | undefined {
  const file = content.locate(name);
  const path = name.slice(1);
  const stats = lstatSync(file);
  if (stats.isSymbolicLink()) return Action.of("link", { path, target: readlinkSync(file) });
  const portable = Object.entries(readXattrs(file)).filter(([key]) => !key.startsWith("trusted.gharial"));
  const attributes = {
    path,
    owner: accounts.users.get(stats.uid) ?? String(stats.uid),
    group: accounts.groups.get(stats.gid) ?? String(stats.gid),
    mode: `0${(MODES_WHEN_MOUNTED.get(name) ?? stats.mode & 0o7777).toString(8).padStart(3, "0")}`,
    [XATTR]: formatXattrs(Object.fromEntries(portable)),
  };
  if (stats.isDirectory()) return Action.of("dir", attributes);
  if (!stats.isFile()) return undefined;

  const inode = `${stats.dev} ${stats.ino}`;
  const first = inodes.get(inode);
  if (first !== undefined) return Action.of("hardlink", { path, target: relative(dirname(name), first) });
  if (stats.nlink > 1) inodes.set(inode, name);
  const preserve = PRESERVED.test(name) && !DERIVED.test(name) ? "true" : undefined;
  // Python compiles a module again if its source has another time than it had.
  const timestamp = name.endsWith(".py") ? formatTimestamp(stats.mtime) : undefined;
  return Action.of("file", { ...attributes, preserve, timestamp }, file);
}
