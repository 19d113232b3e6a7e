// Which files dpkg's database gives to each package. All texts here have one character for each byte.
import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { matchAllGroups } from "../../../base/parse.js";
import type { Tree } from "../../../base/tree.js";
import { type Node, namesIn, nodeAt, readRawText } from "../../../be/files.js";
import { DPKG_STATUS, debianName, debianVersions, diffVersions, type Versions } from "../../../be/packages.js";
import { architectureOfSystem } from "../../../platform/index.js";
import { parseStanzas, type Stanza } from "../../../transfer/deb/control.js";
import { realPathIn } from "../../paths.js";
import type { OwnedPath, Script, ScriptText } from "../manager.js";
import { readDiversions } from "./tables.js";

const DPKG_INFO = "/var/lib/dpkg/info";

export type DpkgPackage = Stanza & { readonly Package: string };

/** By package name. It also has the packages of which only configuration files are left. */
export function readDpkgStatus(system: Tree): Map<string, DpkgPackage> {
  const stanzas = parseStanzas(readRawText(system.root, DPKG_STATUS));
  const packages = stanzas.filter((stanza): stanza is DpkgPackage => stanza.Package !== undefined);
  const native = architectureOfSystem(system);
  return new Map(packages.map((stanza) => [debianName(stanza.Package, stanza.Architecture, native), stanza]));
}

/** One of a package's control files, such as `postinst`. It is empty if the file or the package is not there. */
export function readControlFile(system: Tree, stanza: DpkgPackage | undefined, file: string): string {
  return stanza ? readRawText(system.root, infoPath(stanza, file)) : "";
}

function infoPath({ Package, Architecture, "Multi-Arch": multiArch }: DpkgPackage, file: string): string {
  return `${DPKG_INFO}/${multiArch === "same" && Architecture ? `${Package}:${Architecture}` : Package}.${file}`;
}

/** Each file's digest as the package shipped it, by path. */
export function conffilesOf(stanza: Stanza | undefined): Map<string, string> {
  const entry = /^ (\/.*) ([\da-f]{32}|newconffile)(?: obsolete| remove-on-upgrade)*$/gm;
  return new Map(matchAllGroups(stanza?.Conffiles, entry, 2).map(([path, digest]) => [path, digest]));
}

/** Whether a configuration file is as its package gave it. Without a `digest`, the package has no such file. */
export function isAsShipped(node: Node | undefined, digest: string | undefined): boolean {
  if (!node) return digest === undefined;
  return node.stats.isFile() && createHash("md5").update(readFileSync(node.location)).digest("hex") === digest;
}

/** The packages that list a path under just this name. */
export function packagesListing(system: Tree, path: string): string[] {
  const lists = (stanza: DpkgPackage): boolean => readControlFile(system, stanza, "list").includes(`\n${path}\n`);
  return [...readDpkgStatus(system)].filter(([, stanza]) => lists(stanza)).map(([name]) => name);
}

/** dpkg writes a package's list of files anew each time that it unpacks the package. */
export function dpkgInstalls(system: Tree): Versions {
  const stanzas = readDpkgStatus(system);
  const installs = [...debianVersions(system)].map(([name, version]) => {
    const stanza = stanzas.get(name);
    const list = stanza && nodeAt(system.root, infoPath(stanza, "list"))?.stats;
    return [name, [version, list?.size, list?.mtimeMs].join(" ")] as const;
  });
  return new Map(installs);
}

export function* dpkgPaths(system: Tree, packages: ReadonlySet<string>): Generator<OwnedPath> {
  if (packages.size === 0) return;
  const realPath = realPathIn(system);
  const diversions = readDiversions(system.root);
  const controlFiles = new Map<string, string[]>();
  for (const name of namesIn(nodeAt(system.root, DPKG_INFO))) {
    const stem = `${DPKG_INFO}/${name.slice(0, name.lastIndexOf(".") + 1)}`;
    controlFiles.set(stem, [...(controlFiles.get(stem) ?? []), `${DPKG_INFO}/${name}`]);
  }
  for (const [owner, stanza] of readDpkgStatus(system)) {
    if (!packages.has(owner)) continue;
    const conffiles = conffilesOf(stanza);
    const list = readControlFile(system, stanza, "list").split("\n");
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

/** The `postinst` of each package that the update has changed, and the `preinst` of each that it has upgraded. */
export function changedScripts(base: Tree, update: Tree): ScriptText[] {
  const stanzas = readDpkgStatus(update);
  const scripts = diffVersions(debianVersions(base), debianVersions(update)).flatMap(({ name, from }): Script[] => [
    ...(from === null ? [] : [{ package: name, name: "preinst" } as const]),
    { package: name, name: "postinst" },
  ]);
  return scripts
    .map((script) => ({ script, text: readControlFile(update, stanzas.get(script.package), script.name) }))
    .filter(({ text }) => text !== "");
}
