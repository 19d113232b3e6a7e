// What the package databases of a system say is installed.
import { Tree } from "../base/tree.js";
import { architectureOfSystem } from "../platform/index.js";
import type { Architecture } from "../platform/model.js";

/** A version is `null` where the package is not installed. */
export interface PackageChange {
  readonly name: string;
  readonly from: string | null;
  readonly to: string | null;
}

/** Each package's version, by its name. */
export type Versions = ReadonlyMap<string, string>;

export const DPKG_STATUS = "/var/lib/dpkg/status";
export const IPS_STATE = "/var/pkg/state/installed.json";
/** Starts the name of each IPS package, so that it is not taken for Debian's of the same name. */
export const IPS_PREFIX = "pkg:/";

export function diffPackages(before: string, after: string): PackageChange[] {
  const read = (root: string): Versions => new Map([...debianVersions(new Tree(root)), ...ipsVersions(new Tree(root))]);
  return diffVersions(read(before), read(after));
}

export function diffVersions(before: Versions, after: Versions): PackageChange[] {
  return [...new Set([...before.keys(), ...after.keys()])]
    .sort()
    .map((name) => ({ name, from: before.get(name) ?? null, to: after.get(name) ?? null }))
    .filter(({ from, to }) => from !== to);
}

export function debianVersions(system: Tree): Versions {
  const versions = new Map<string, string>();
  const native = architectureOfSystem(system);
  for (const record of (system.read(DPKG_STATUS) ?? "").split("\n\n")) {
    const field = (name: string): string => new RegExp(`^${name}: *(.*)$`, "m").exec(record)?.[1] ?? "";
    if (/(^| config-files| not-installed)$/.test(field("Status"))) continue;
    versions.set(debianName(field("Package"), field("Architecture"), native), field("Version"));
  }
  return versions;
}

/** A package of a foreign architecture has that after its name. */
export function debianName(name: string, architecture: string | undefined, native: Architecture): string {
  return !architecture || [native.name, "all"].includes(architecture) ? name : `${name}:${architecture}`;
}

export function ipsVersions(system: Tree): Versions {
  interface State {
    readonly packages?: readonly { readonly name: string; readonly entry: { readonly version: string } }[];
  }
  const { packages = [] } = JSON.parse(system.read(IPS_STATE) ?? "{}") as State;
  return new Map(packages.map(({ name, entry }) => [IPS_PREFIX + name, entry.version]));
}
