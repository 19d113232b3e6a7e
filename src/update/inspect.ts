// Finds what an update has changed in one system, at a cost that follows the update.
import { basename } from "node:path";
import { isWithin } from "../base/files.js";
import { Tree } from "../base/tree.js";
import { changedPaths } from "../be/compare.js";
import { describeChange, type FileChange } from "../be/diff.js";
import { isFolder, nodeAt } from "../be/files.js";
import { diffPackages, type PackageChange } from "../be/packages.js";
import { sharedDatasetName } from "../storage/layout.js";
import type { Pool } from "../storage/pool.js";
import { heldLayers, walk } from "./held.js";
import { noteWriters, type Write, writeAt } from "./journal.js";
import { Classifier } from "./kinds/classifier.js";
import { type Kind, LOGS } from "./kinds/rules.js";
import { APT_LISTS, hasRenamedSource } from "./managers/apt.js";
import type { Period } from "./managers/dpkg-log.js";
import { HELD_WRITES, JOURNAL, STATE_FOLDER } from "./paths.js";

export interface ChangedFile extends FileChange {
  readonly kind: Kind;
  /** Why it is of that kind. */
  readonly reason: string;
}

export interface Changes {
  readonly packages: readonly PackageChange[];
  /** Empty after a plain upgrade, where the packages say it all. */
  readonly files: readonly ChangedFile[];
}

export interface Inspected {
  readonly dataset: string;
  /** The snapshot that it was cloned from. */
  readonly origin: string;
  /** More than an upgrade has run there, so that a change of files alone counts. */
  readonly listsFiles: boolean;
  /** When package managers and their scripts were at work there. */
  readonly periods: readonly Period[];
}

/** What any use of apt or a shell touches. */
const INCIDENTAL = [
  ...["/var/lib/apt/periodic", "/var/lib/dpkg/status-old", "/var/lib/dpkg/triggers/Lock"],
  ...["/var/lib/dpkg/lock", "/var/lib/dpkg/lock-frontend", JOURNAL],
  `${HELD_WRITES}/${basename(sharedDatasetName(LOGS))}`,
];

/** Also brings the system's journal up to date. */
export async function inspectChanges(
  pool: Pool,
  { dataset, origin, listsFiles, periods }: Inspected,
): Promise<Changes> {
  const hints = await pool.changeHints(origin, dataset);
  const inventory = await pool.list();
  await using before = await pool.open(origin);
  await using after = await pool.open(dataset);
  const older = new Tree(before.root);
  const newer = new Tree(after.root);
  const packages = diffPackages(before.root, after.root);
  if (packages.length === 0 && !listsFiles) return { packages, files: [] };

  const classifier = new Classifier([older, newer]);
  const paths = changedPaths(before.root, after.root, { hints });
  // What an earlier update has held back is in the journal already.
  const changed = new Set(paths);
  const held = heldLayers(after.root, inventory)
    .filter(({ mountpoint }) => !isWithin(mountpoint, LOGS))
    .flatMap(({ dataset: shared, mountpoint, top }) =>
      [...walk(top)]
        .filter(([path]) => changed.has(`${HELD_WRITES}/${basename(shared)}${path}`))
        .map(([path, node]): Write => ({ path: mountpoint + path, node, isNew: false, time: node.stats.ctimeMs })),
    );
  const nodeOf = (path: string): ReturnType<typeof nodeAt> => nodeAt(after.root, path) ?? nodeAt(before.root, path);
  const notSoftware = paths.filter((path) => path !== "" && classifier.kindOf(path) !== "software");
  noteWriters(
    newer,
    classifier,
    [...notSoftware.map((path) => writeAt(before.root, after.root, path)), ...held],
    periods,
  );
  if (!listsFiles) return { packages, files: [] };

  const ignored = hasRenamedSource(older, newer) ? INCIDENTAL : [...INCIDENTAL, APT_LISTS];
  const files = paths.flatMap((path): ChangedFile[] => {
    if (ignored.some((folder) => isWithin(path, folder))) return [];
    const node = nodeOf(path);
    const { kind, reason } = classifier.classify(path, node);
    const isCache = path === "/var/cache" || (isWithin(path, "/var/cache") && kind === "software");
    // The folders that hold back writes to the shared datasets are ours. What is in them is the update's.
    const isScaffolding =
      isFolder(node) && (isWithin(HELD_WRITES, path) || path === `${HELD_WRITES}/${basename(path)}`);
    const change = isCache || isScaffolding ? undefined : describeChange(before.root, after.root, path);
    if (!change) return [];
    return [isWithin(path, HELD_WRITES) ? { ...change, ...HELD } : { ...change, kind, reason }];
  });
  return { packages, files };
}

const HELD = { kind: "data", reason: `it waits in ${STATE_FOLDER} for its shared dataset` } as const;
