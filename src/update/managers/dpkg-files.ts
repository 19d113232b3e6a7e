// Which files dpkg's database gives to each package. All texts here have one character for each byte.
import { createHash } from "node:crypto";
import { readFileSync, readlinkSync } from "node:fs";
import type { Tree } from "../../base/tree.js";
import { childOf, type Node, namesIn, nodeAt, parentOf, readRawText, topOf } from "../../be/files.js";
import { DPKG_STATUS, debianName, debianVersions, type Versions } from "../../be/packages.js";
import { architectureOfSystem } from "../../platform/index.js";
import { parseStanzas, type Stanza } from "../../transfer/deb/control.js";
import { DIVERSIONS, parseDiversions } from "../merge/tables.js";
import type { OwnedPath } from "./manager.js";

export const DPKG_INFO = "/var/lib/dpkg/info";

const MOST_LINKS = 40;

/** By package name. It also has the packages of which only configuration files are left. */
export function readDpkgStatus(system: Tree): Map<string, Stanza> {
  const stanzas = parseStanzas(readRawText(system.root, DPKG_STATUS));
  const native = architectureOfSystem(system);
  return new Map(stanzas.map((stanza) => [debianName(stanza.Package ?? "", stanza.Architecture, native), stanza]));
}

/** The path of one of a package's control files, such as `postinst`. */
export function infoPath({ Package = "", Architecture = "", "Multi-Arch": multiArch }: Stanza, file: string): string {
  return `${DPKG_INFO}/${multiArch === "same" ? `${Package}:${Architecture}` : Package}.${file}`;
}

/** Each file's digest as the package shipped it, by path. */
export function conffilesOf({ Conffiles = "" }: Stanza): Map<string, string> {
  const entries = [...Conffiles.matchAll(/^ (\/.*) ([\da-f]{32}|newconffile)( obsolete| remove-on-upgrade)*$/gm)];
  return new Map(entries.map(([, path = "", digest = ""]) => [path, digest]));
}

/** Whether a configuration file is as its package gave it. Without a `digest`, the package has no such file. */
export function isAsShipped(node: Node | undefined, digest: string | undefined): boolean {
  if (!node) return digest === undefined;
  return node.stats.isFile() && createHash("md5").update(readFileSync(node.location)).digest("hex") === digest;
}

/** The packages that list a path under just this name. */
export function packagesListing(system: Tree, path: string): string[] {
  const lists = (stanza: Stanza): boolean => readRawText(system.root, infoPath(stanza, "list")).includes(`\n${path}\n`);
  return [...readDpkgStatus(system)].filter(([, stanza]) => lists(stanza)).map(([name]) => name);
}

/** dpkg writes a package's list of files anew each time that it unpacks the package. */
export function dpkgInstalls(system: Tree): Versions {
  const stanzas = readDpkgStatus(system);
  const installs = [...debianVersions(system)].map(([name, version]) => {
    const list = nodeAt(system.root, infoPath(stanzas.get(name) ?? {}, "list"))?.stats;
    return [name, [version, list?.size, list?.mtimeMs].join(" ")] as const;
  });
  return new Map(installs);
}

export function* dpkgPaths(system: Tree, packages: ReadonlySet<string>): Generator<OwnedPath> {
  if (packages.size === 0) return;
  const realPath = realPathIn(system);
  const diversions = parseDiversions(readRawText(system.root, DIVERSIONS));
  const controlFiles = new Map<string, string[]>();
  for (const name of namesIn(nodeAt(system.root, DPKG_INFO))) {
    const stem = `${DPKG_INFO}/${name.slice(0, name.lastIndexOf(".") + 1)}`;
    controlFiles.set(stem, [...(controlFiles.get(stem) ?? []), `${DPKG_INFO}/${name}`]);
  }
  for (const [owner, stanza] of readDpkgStatus(system)) {
    if (!packages.has(owner)) continue;
    const conffiles = conffilesOf(stanza);
    const list = readRawText(system.root, infoPath(stanza, "list")).split("\n");
    for (const [index, listed] of list.entries()) {
      if (!listed.startsWith("/") || listed === "/.") continue;
      const diversion = diversions.get(listed);
      const path = realPath(diversion && diversion.by !== stanza.Package ? diversion.to : listed);
      // A list tells a folder only by what follows it.
      const isFolder = list[index + 1]?.startsWith(`${listed}/`);
      const isMovedFolder = isFolder === true && realPath(`${listed}/`) !== `${path}/`;
      yield { path, owner, kind: conffiles.has(listed) ? "settings" : "software", isMovedFolder };
    }
    for (const path of controlFiles.get(infoPath(stanza, "")) ?? []) yield { path, owner, kind: "software" };
  }
}

/**
 * Where a listed path really lies. dpkg follows a link that is in a folder's place, such as `/bin`, or an `/opt` that was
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
