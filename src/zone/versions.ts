// A zone starts with the versions that its host has, and is attached only if it agrees with them.
import { run } from "../base/run.js";
import type { Tree } from "../base/tree.js";
import { installedPackages } from "../transfer/deb/control.js";

export type Versions = Readonly<Record<string, string>>;

export interface Software {
  readonly suite?: string;
  readonly packages: Versions;
}

export interface Mismatch {
  readonly name: string;
  readonly zone: string;
  readonly host: string;
}

export function softwareOf(system: Tree): Software {
  const packages = installedPackages(system).flatMap(({ Package, Version }) =>
    Package && Version ? [[Package, Version] as const] : [],
  );
  const suite = system.read("/etc/os-release")?.match(/^VERSION_CODENAME=(\w+)$/m)?.[1];
  return { suite, packages: Object.fromEntries(packages) };
}

/** Among the packages that both have. Two releases are not compared. */
export function mismatches(zone: Software, host: Software): Mismatch[] {
  if (zone.suite !== host.suite) return [];
  const ofHost = new Map(Object.entries(host.packages));
  return Object.entries(zone.packages)
    .map(([name, version]) => ({ name, zone: version, host: ofHost.get(name) ?? version }))
    .filter((one) => one.zone !== one.host);
}

export async function isNewerInZone({ zone, host }: Mismatch): Promise<boolean> {
  return (await run("dpkg", ["--compare-versions", "--", zone, "gt", host], { accept: "any" })).status === 0;
}

const MOST_NAMED = 10;

export function describeMismatches(all: readonly Mismatch[]): string {
  const named = all.slice(0, MOST_NAMED).map(({ name, zone, host }) => `${name} ${zone} (the host has ${host})`);
  return named.join(", ") + (all.length > MOST_NAMED ? ` and ${all.length - MOST_NAMED} more` : "");
}
