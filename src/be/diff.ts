import { Tree } from "../base/tree.js";
import { childOf, isSame, type Node, namesIn, readablePath, topOf } from "./files.js";
import type { Survey } from "./survey.js";
import type { System } from "./system.js";

/** A version is `null` where the package is not installed. */
export interface PackageChange {
  readonly name: string;
  readonly from: string | null;
  readonly to: string | null;
}

export interface FileChange {
  readonly path: string;
  /** A file is modified if its content, type, owner, mode or extended attributes are. Its times do not count. */
  readonly change: "added" | "removed" | "modified";
}

export interface Difference {
  readonly packages: readonly PackageChange[];
  readonly files: readonly FileChange[];
}

/** Each name is a boot environment, or a snapshot as `BE@NAME`. */
export async function diff({ pool }: System, survey: Survey, from: string, to: string): Promise<Difference> {
  const datasetOf = (name: string): string =>
    name.includes("@") ? survey.getSnapshot(name).snapshot.name : survey.get(name).dataset;
  await using before = await pool.open(datasetOf(from));
  await using after = await pool.open(datasetOf(to));
  return { packages: diffPackages(before.root, after.root), files: diffFiles(before.root, after.root) };
}

export function diffPackages(before: string, after: string): PackageChange[] {
  const [old, current] = [installedPackages(before), installedPackages(after)];
  return [...new Set([...old.keys(), ...current.keys()])]
    .sort()
    .map((name) => ({ name, from: old.get(name) ?? null, to: current.get(name) ?? null }))
    .filter(({ from, to }) => from !== to);
}

/** Passes over the paths in `ignored`, with all beneath them. */
export function diffFiles(before: string, after: string, ignored: ReadonlySet<string> = new Set()): FileChange[] {
  const changes: FileChange[] = [];
  const visit = (path: string, old: Node | undefined, current: Node | undefined): void => {
    if (!isSame(old, current)) {
      changes.push({ path: readablePath(path) || "/", change: !old ? "added" : !current ? "removed" : "modified" });
    }
    for (const name of namesIn(old, current)) {
      if (!ignored.has(`${path}/${name}`)) visit(`${path}/${name}`, childOf(old, name), childOf(current, name));
    }
  };
  visit("", topOf(before), topOf(after));
  return changes;
}

/** From dpkg's database. A package of a foreign architecture has that after its name. */
function installedPackages(root: string): Map<string, string> {
  const records = (new Tree(root).read("/var/lib/dpkg/status") ?? "").split("\n\n");
  const packages = new Map<string, string>();
  for (const record of records) {
    const field = (name: string): string => new RegExp(`^${name}: *(.*)$`, "m").exec(record)?.[1] ?? "";
    if (/(^| config-files| not-installed)$/.test(field("Status"))) continue;
    const architecture = ["amd64", "all", ""].includes(field("Architecture")) ? "" : `:${field("Architecture")}`;
    packages.set(field("Package") + architecture, field("Version"));
  }
  return packages;
}
