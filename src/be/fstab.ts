import type { Tree } from "../base/tree.js";
import { bootFstab } from "../boot/format.js";
import { type FstabEntry, formatFstabEntry, unescapeField } from "../storage/mounts.js";
import type { System } from "./system.js";

/** The entries that mount this system's own pools, with those of each disk of a mirror. */
export async function ownFstab({ pool, disks }: Pick<System, "pool" | "disks">): Promise<FstabEntry[]> {
  const entries = await pool.fstab();
  for (const disk of disks) entries.push(...(await bootFstab(disk)));
  return entries;
}

/**
 * Swaps the lines that mount another system's pools for ours. The root keeps its options. A line of the user's own
 * stays, with our pool as its source, if it mounts one of the subvolumes `unmounted`.
 */
export function adoptFstab(
  tree: Tree,
  foreign: readonly string[],
  ours: readonly FstabEntry[],
  unmounted: readonly string[] = [],
): void {
  if (foreign.every((source) => ours.some((entry) => entry.source === source))) return;
  const root = readLines(tree)
    .map(fieldsOf)
    .find(([source = "", mountpoint]) => mountpoint === "/" && foreign.includes(source));
  const adopted = ours
    .filter(({ mountpoint }, index) => ours.findIndex((entry) => entry.mountpoint === mountpoint) === index)
    .map((entry) => (entry.mountpoint === "/" && root?.[3] ? { ...entry, options: root[3].split(",") } : entry));
  const pool = ours.find(({ mountpoint }) => mountpoint === "/")?.source;
  const kept = readLines(tree).flatMap((line) => {
    const [source = "", , , options = ""] = fieldsOf(line);
    if (!foreign.includes(source)) return [line];
    const subvolume = /(?:^|,)subvol=\/?([^,]+)/.exec(options)?.[1] ?? "";
    return pool !== undefined && unmounted.includes(subvolume) ? [line.replace(/\S+/, pool)] : [];
  });
  writeLines(tree, [...adopted.map(formatFstabEntry), ...kept]);
}

/** Gives these mount points these sources, where the fstab has them at all. */
export function repointFstab(tree: Tree, entries: readonly FstabEntry[]): void {
  const repoint = (line: string): string => {
    const entry = entries.find(({ mountpoint }) => mountpoint === fieldsOf(line)[1]);
    return entry && !/^\s*#/.test(line) ? line.replace(/\S+/, entry.source) : line;
  };
  writeLines(tree, readLines(tree).map(repoint));
}

function readLines(tree: Tree): string[] {
  return tree.read("/etc/fstab")?.trimEnd().split("\n") ?? [];
}

function writeLines(tree: Tree, lines: readonly string[]): void {
  if (tree.exists("/etc/fstab")) tree.write("/etc/fstab", `${lines.join("\n")}\n`, { sync: true });
}

function fieldsOf(line: string): string[] {
  return line.trim().split(/\s+/).map(unescapeField);
}
