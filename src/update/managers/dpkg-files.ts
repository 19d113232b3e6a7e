// Which files dpkg's database gives to each package. All texts here have one character for each byte.
import type { Tree } from "../../base/tree.js";
import { namesIn, nodeAt, readRawText } from "../../be/files.js";
import { DPKG_STATUS, debianName, debianVersions, type Versions } from "../../be/packages.js";
import { parseStanzas, type Stanza } from "../../transfer/deb/control.js";
import { DIVERSIONS, parseDiversions } from "../merge/tables.js";
import type { OwnedPath } from "./manager.js";

export const DPKG_INFO = "/var/lib/dpkg/info";

/** By package name. It also has the packages of which only configuration files are left. */
export function readDpkgStatus(system: Tree): Map<string, Stanza> {
  const stanzas = parseStanzas(readRawText(system.root, DPKG_STATUS));
  return new Map(stanzas.map((stanza) => [debianName(stanza.Package ?? "", stanza.Architecture), stanza]));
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
    for (const listed of readRawText(system.root, infoPath(stanza, "list")).split("\n")) {
      if (!listed.startsWith("/") || listed === "/.") continue;
      const diversion = diversions.get(listed);
      const path = realPath(diversion && diversion.by !== stanza.Package ? diversion.to : listed);
      yield { path, owner, kind: conffiles.has(listed) ? "settings" : "software" };
    }
    for (const path of controlFiles.get(infoPath(stanza, "")) ?? []) yield { path, owner, kind: "software" };
  }
}

/** Packages may still name `/bin/sh`, where `/bin` is a link into `/usr`. */
export function realPathIn(system: Tree): (path: string) => string {
  const isMerged = nodeAt(system.root, "/bin")?.stats.isSymbolicLink() ?? false;
  return (path) => (isMerged && /^\/(bin|sbin|lib|lib32|lib64|libx32)\//.test(path) ? `/usr${path}` : path);
}
