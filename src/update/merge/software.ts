// Software is the update's, but for the packages that were changed in place after it was made.
import { isWithin } from "../../base/files.js";
import type { Tree } from "../../base/tree.js";
import { isFolder, isSame, namesIn, parentOf, readablePath } from "../../be/files.js";
import { diffVersions } from "../../be/packages.js";
import type { Classifier } from "../kinds/classifier.js";
import { ownedPaths, PACKAGE_MANAGERS } from "../managers/index.js";
import type { InPlaceChange, PackageManager } from "../managers/manager.js";
import { realPathIn, STATE_FOLDER } from "../paths.js";
import { outrank, type Sides, type Step } from "./plan.js";

export interface SoftwarePlan {
  readonly steps: readonly Step[];
  /** The packages that stay as the running system has them. */
  readonly kept: ReadonlySet<string>;
  readonly inPlace: readonly InPlaceChange[];
  readonly notes: readonly string[];
}

const MOST_NAMED = 5;
/** The update's version of these holds, although no package owns them. */
const REPLACED = [...PACKAGE_MANAGERS.flatMap(({ places }) => places.catalogs), STATE_FOLDER];
/** What package managers change as they work. */
const BOOKKEEPING = [...REPLACED, ...PACKAGE_MANAGERS.map(({ places }) => places.database)];

/** `changes` has the software that each side has changed. */
export function planSoftware(
  sides: Sides,
  classifier: Classifier,
  changes: Readonly<Record<"running" | "update", readonly string[]>>,
): SoftwarePlan {
  const inPlace = PACKAGE_MANAGERS.flatMap((manager) => changedInPlace(sides, manager));
  const kept = new Set(inPlace.filter(({ stays }) => stays).map(({ name }) => name));
  const ownedIn = (system: Tree, isWanted: (name: string) => boolean): Set<string> =>
    new Set(inPlace.length === 0 ? [] : Array.from(ownedPaths(system, isWanted), ({ path }) => path));
  const keptNow = ownedIn(sides.trees.running, (name) => kept.has(name));
  const keptBefore = ownedIn(sides.trees.base, (name) => kept.has(name));
  const keptInUpdate = ownedIn(sides.trees.update, (name) => kept.has(name));
  const others = ownedIn(sides.trees.update, (name) => !kept.has(name));
  const isKept = (path: string): boolean =>
    (keptNow.has(path) && !(others.has(path) && isFolder(sides.at("update", path)))) ||
    ((keptBefore.has(path) || keptInUpdate.has(path)) && !others.has(path));

  // What a tool has generated since, such as a locale, follows from settings that are carried over. So it stays.
  const undone = changes.running.filter((path) => {
    const { basis } = classifier.classify(path, sides.any(path));
    return basis === "package" || basis === "override" || REPLACED.some((folder) => isWithin(path, folder));
  });
  const paths = [...new Set([...changes.update, ...undone])].filter((path) => !isKept(path));
  const moved = PACKAGE_MANAGERS.flatMap((manager) => manager.planMovedFiles?.(sides, kept) ?? []);
  const steps = outrank(makeLikeUpdate(sides, paths, new Set(changes.update)), moved);

  const changed = new Set(inPlace.map(({ name }) => name));
  const byTools = new Set([
    ...[sides.trees.base, sides.trees.running].flatMap((system) => [...ownedIn(system, (name) => changed.has(name))]),
    ...moved.map(({ path }) => path),
  ]);
  const byHand = new Set(
    undone.filter((path) => !byTools.has(path) && !BOOKKEEPING.some((one) => isWithin(path, one))),
  );
  const edited = steps.map(({ path }) => path).filter((path) => byHand.has(path) && !isRestyledOnly(sides, path));
  return { steps, kept, inPlace, notes: noteLeftBehind("files of packages", edited.map(readablePath)) };
}

/** No note, if there are no names. */
export function noteLeftBehind(what: string, names: readonly string[]): string[] {
  const list = names.slice(0, MOST_NAMED).join(", ") + (names.length > MOST_NAMED ? " and more" : "");
  return names.length > 0 ? [`changes to these ${what} were not carried over: ${list}`] : [];
}

/**
 * The steps that give these paths the update's version. A file of `relinked` is copied even if it is the same, so that
 * all its names lead to one copy.
 */
export function makeLikeUpdate(sides: Sides, paths: readonly string[], relinked: ReadonlySet<string>): Step[] {
  const realPath = realPathIn(sides.trees.running);
  const planned = new Set(paths);
  const places = new Map<string, string>();
  for (const source of paths) {
    const link = linkAbove(sides, source);
    // A link that was there all along is a package's, and gives way to the update's folder.
    if (link === undefined || planned.has(link) || isSame(sides.at("base", link), sides.at("running", link))) {
      places.set(source, source);
    } else if (namesIn(sides.at("running", parentOf(realPath(`${link}/`)))).length > 0) {
      // The administrator has moved the folder, and we follow the link as dpkg would. A mount point is empty here.
      places.set(source, realPath(source));
    } else if (!isSame(sides.at("base", source), sides.at("update", source))) {
      // The link leads out of the boot environment. This step fails, which is better than a package that is half new.
      places.set(source, source);
    }
  }
  const destinations = new Set([...places].filter(([source, path]) => path !== source).map(([, path]) => path));
  return [...places].flatMap(([source, path]): Step[] => {
    if (destinations.has(source)) return [];
    const wanted = sides.at("update", source);
    const isLinked = relinked.has(source) && wanted?.stats.isFile() === true && wanted.stats.nlink > 1;
    if (!isLinked && isSame(sides.at("running", path), wanted)) return [];
    if (!wanted) return [{ action: "remove", path }];
    return [{ action: "copy", path, from: "update", ...(path !== source && { source }) }];
  });
}

/** The link that the running system has in place of one of the folders above a path. */
function linkAbove(sides: Sides, path: string): string | undefined {
  for (let folder = parentOf(path); folder !== ""; folder = parentOf(folder)) {
    const node = sides.at("running", folder);
    if (node) return node.stats.isSymbolicLink() ? folder : undefined;
  }
  return undefined;
}

/** Where both sides have another version of a package, the newer wins. A removal or a downgrade in place was meant. */
function changedInPlace({ trees }: Sides, manager: PackageManager): InPlaceChange[] {
  const { base, running, update } = trees;
  const changes = diffVersions(manager.installs(base), manager.installs(running));
  if (changes.length === 0) return [];
  const versions = [base, running, update].map((tree) => manager.versions(tree));
  const updateInstalls = manager.installs(update);
  return changes.map(({ name, from: baseInstall }) => {
    const [from = null, to = null, updated = null] = versions.map((side) => side.get(name));
    // A package that was built again under the same version stays, unless the update has changed it too.
    if (from === to) return { name, stays: updateInstalls.get(name) === baseInstall };
    if (updated === to) return { name, stays: false };
    if (updated === from || to === null) return { name, stays: true };
    if (updated === null) return { name, stays: false };
    return { name, stays: manager.isNewer(to, updated) || (from !== null && manager.isNewer(from, to)) };
  });
}

/** `dpkg-statoverride --update` changes a file in that way, and is itself carried over. */
function isRestyledOnly(sides: Sides, path: string): boolean {
  const { base, running } = sides.versionsOf(path);
  return base !== undefined && base.stats.ino === running?.stats.ino && base.stats.mtimeMs === running.stats.mtimeMs;
}
