import { mapNonEmpty, type NonEmpty, split } from "../base/parse.js";
import type { Tree } from "../base/tree.js";
import { formatFstabEntry, type FstabEntry, unescapeField } from "../block/mounts.js";
import { bootFstab } from "../boot/pool.js";
import type { System } from "./system.js";

/** The entries that mount this system's own pools, with those of each disk of a mirror. */
export async function ownFstab({ pool, disks }: Pick<System, "pool" | "disks">): Promise<FstabEntry[]> {
  const entries = await pool.fstab();
  for (const disk of disks) entries.push(...(await bootFstab(disk)));
  return entries;
}

/**
 * Swaps the lines that mount another system's pools for ours. A mount keeps the options that it had. A line of the
 * user's own stays, with our pool as its source, if it mounts the top level or one of the subvolumes `datasets`.
 */
export function adoptFstab(
  tree: Tree,
  foreign: readonly string[],
  ours: readonly FstabEntry[],
  datasets: readonly string[] = [],
): void {
  const theirs = readFstab(tree)
    .map(fieldsOf)
    .filter(([source]) => foreign.includes(source));
  const withTheirOptions = (entry: FstabEntry): FstabEntry => {
    const [, , type, options] = theirs.find(([, mountpoint]) => mountpoint === entry.mountpoint) ?? [];
    if (options === undefined) return entry;
    const isAlike = type === entry.type && subvolumeIn(options) === subvolumeIn(entry.options.join());
    return isAlike || entry.mountpoint === "/" ? { ...entry, options: options.split(",") } : entry;
  };
  const adopted = ours
    .filter(({ mountpoint }, index) => ours.findIndex((entry) => entry.mountpoint === mountpoint) === index)
    .map(withTheirOptions);
  const pool = ours.find(({ mountpoint }) => mountpoint === "/")?.source;
  const kept = readFstab(tree).flatMap((line) => {
    const [source, mountpoint, , options = "defaults"] = fieldsOf(line);
    if (!foreign.includes(source)) return [line];
    if (pool === undefined || ours.some((entry) => entry.mountpoint === mountpoint)) return [];
    const subvolume = subvolumeIn(options);
    if (subvolume === undefined) return [];
    const isThere = subvolume === "" || datasets.some((name) => `${subvolume}/`.startsWith(`${name}/`));
    return isThere ? [line.replace(/\S+/, pool)] : [];
  });
  writeFstab(tree, [...adopted.map(formatFstabEntry), ...kept]);
}

/** The top level is the empty string. */
function subvolumeIn(options: string): string | undefined {
  return /(?:^|,)subvolid=5(,|$)/.test(options) ? "" : /(?:^|,)subvol=\/?([^,]*)/.exec(options)?.[1];
}

/** Gives these mount points these sources, where the fstab has them at all. */
export function repointFstab(tree: Tree, entries: readonly FstabEntry[]): void {
  const repoint = (line: string): string => {
    const entry = entries.find(({ mountpoint }) => mountpoint === fieldsOf(line)[1]);
    return entry && !/^\s*#/.test(line) ? line.replace(/\S+/, entry.source) : line;
  };
  writeFstab(tree, readFstab(tree).map(repoint));
}

export function readFstab(tree: Tree): string[] {
  return tree.read("/etc/fstab")?.trimEnd().split("\n") ?? [];
}

export function writeFstab(tree: Tree, lines: readonly string[]): void {
  if (tree.exists("/etc/fstab")) tree.write("/etc/fstab", `${lines.join("\n")}\n`, { sync: true });
}

export function fieldsOf(line: string): NonEmpty<string> {
  return mapNonEmpty(split(line.trim(), /\s+/), unescapeField);
}
