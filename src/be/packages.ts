// What the package databases of a system say is installed.
import * as z from "zod/mini";
import { parseJson } from "../base/json.js";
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

const IPS_PACKAGE = z.object({
  name: z.string(),
  entry: z.object({ version: z.string(), hash: z.optional(z.string()) }),
});
const INSTALLED = z.object({ packages: z.optional(z.array(IPS_PACKAGE)) });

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
  for (const record of system.read(DPKG_STATUS)?.split("\n\n") ?? []) {
    const field = (name: string): string | undefined => new RegExp(`^${name}: *(.*)$`, "m").exec(record)?.[1];
    const name = field("Package");
    const version = field("Version");
    const status = field("Status");
    if (!name || !version || !status || / (config-files|not-installed)$/.test(status)) continue;
    versions.set(debianName(name, field("Architecture"), native), version);
  }
  return versions;
}

/** A package of a foreign architecture has that after its name. */
export function debianName(name: string, architecture: string | undefined, native: Architecture): string {
  return !architecture || [native.name, "all"].includes(architecture) ? name : `${name}:${architecture}`;
}

export function readIpsPackages(system: Tree): z.infer<typeof IPS_PACKAGE>[] {
  return parseJson(system.read(IPS_STATE) ?? "{}", INSTALLED, IPS_STATE).packages ?? [];
}

export function ipsVersions(system: Tree): Versions {
  return new Map(readIpsPackages(system).map(({ name, entry }) => [IPS_PREFIX + name, entry.version]));
}
