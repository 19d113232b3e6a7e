// Finds what an update has changed in one system, at a cost that follows the update.
import { basename } from "node:path";
import { isWithin } from "../base/files.js";
import { Tree } from "../base/tree.js";
import { changedPaths } from "../be/compare.js";
import { describeChange } from "../be/diff.js";
import { isFolder, nodeAt } from "../be/files.js";
import { diffVersions } from "../be/packages.js";
import { sharedDatasetName } from "../storage/layout.js";
import type { Pool } from "../storage/pool.js";
import type { ChangedFile, Changes } from "./api.js";
import { noteWriters, type Write, writeAt } from "./journal.js";
import { Classifier } from "./kinds/classifier.js";
import { LOGS } from "./kinds/rules.js";
import { installedVersions, PACKAGE_MANAGERS } from "./managers/index.js";
import type { Period } from "./managers/manager.js";
import { heldLayers, walk } from "./overlays.js";
import { HELD_WRITES, JOURNAL, STATE_FOLDER } from "./paths.js";

export interface Inspected {
  readonly dataset: string;
  /** The snapshot that it was cloned from. */
  readonly origin: string;
  /** More than an upgrade has run there, so that a change of files alone counts. */
  readonly listsFiles: boolean;
  /** When package managers and their scripts were at work there. */
  readonly periods: readonly Period[];
}

/** What any update touches. */
const INCIDENTAL = [JOURNAL, `${HELD_WRITES}/${basename(sharedDatasetName(LOGS))}`];
const HELD = { kind: "data", reason: `it waits in ${STATE_FOLDER} for its shared dataset` } as const;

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
  const packages = diffVersions(installedVersions(older), installedVersions(newer));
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

  const ignored = [
    ...INCIDENTAL,
    ...PACKAGE_MANAGERS.flatMap((manager) => manager.incidentalPaths?.(older, newer) ?? []),
  ];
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
