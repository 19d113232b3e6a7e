// Software is the update's, but for the packages that were changed in place after it was made.
import { isWithin } from "../../base/files.js";
import { Tree } from "../../base/tree.js";
import { isFolder, isSame, readablePath, readRawText } from "../../be/files.js";
import { diffVersions } from "../../be/packages.js";
import type { Classifier } from "../kinds/classifier.js";
import { APT_LISTS } from "../managers/apt.js";
import { realPathIn } from "../managers/dpkg-files.js";
import { PACKAGE_MANAGERS } from "../managers/index.js";
import type { PackageManager } from "../managers/manager.js";
import { STATE_FOLDER } from "../paths.js";
import type { Sides, Step } from "./plan.js";
import { DIVERSIONS, type Diversion, parseDiversions } from "./tables.js";

export interface SoftwarePlan {
  readonly steps: readonly Step[];
  /** The packages that stay as the running system has them. */
  readonly kept: ReadonlySet<string>;
  readonly notes: readonly string[];
}

interface InPlaceChange {
  readonly name: string;
  /** Whether the running system's install of the package wins over the update's. */
  readonly stays: boolean;
}

const MOST_NAMED = 5;

/** `changes` has the software that each side has changed. */
export function planSoftware(
  sides: Sides,
  classifier: Classifier,
  changes: Readonly<Record<"running" | "update", readonly string[]>>,
): SoftwarePlan {
  const inPlace = PACKAGE_MANAGERS.flatMap((manager) => changedInPlace(sides, manager));
  const kept = new Set(inPlace.filter(({ stays }) => stays).map(({ name }) => name));
  const ownedIn = (root: string, isWanted: (name: string) => boolean): Set<string> =>
    kept.size === 0 ? new Set() : ownedPaths(new Tree(root), isWanted);
  const keptNow = ownedIn(sides.roots.running, (name) => kept.has(name));
  const keptBefore = ownedIn(sides.roots.base, (name) => kept.has(name));
  const keptInUpdate = ownedIn(sides.roots.update, (name) => kept.has(name));
  const others = ownedIn(sides.roots.update, (name) => !kept.has(name));
  const isKept = (path: string): boolean =>
    (keptNow.has(path) && !(others.has(path) && isFolder(sides.at("update", path)))) ||
    ((keptBefore.has(path) || keptInUpdate.has(path)) && !others.has(path));

  // What a tool has generated since, such as a locale, follows from settings that are carried over. So it stays.
  const undone = changes.running.filter((path) => {
    const { basis } = classifier.classify(path, sides.any(path));
    return basis === "package" || basis === "override" || isWithin(path, APT_LISTS) || isWithin(path, STATE_FOLDER);
  });
  const paths = [...new Set([...changes.update, ...undone])].filter((path) => !isKept(path));
  const { base, running, update } = sides.roots;
  const steps = makeLikeUpdate(sides, paths, new Set(changes.update), newDiversions(running, [base, update]));

  const byHand = new Set(inPlace.length > 0 ? [] : undone.filter((path) => !path.startsWith("/var/")));
  const edited = steps
    .filter(({ path }) => byHand.has(path) && !isRestyledOnly(sides, path))
    .map(({ path }) => readablePath(path));
  const more = edited.length > MOST_NAMED ? " and more" : "";
  const note = `changes to these files of packages were not carried over: ${edited.slice(0, MOST_NAMED).join(", ")}${more}`;
  return { steps, kept, notes: edited.length > 0 ? [note] : [] };
}

/**
 * The steps that give these paths the update's version. One that `diversions` names goes where that says.
 * A file of `relinked` is copied even if it is the same, so that all its names lead to one copy.
 */
export function makeLikeUpdate(
  sides: Sides,
  paths: readonly string[],
  relinked: ReadonlySet<string>,
  diversions: ReadonlyMap<string, Diversion>,
): Step[] {
  const realPath = realPathIn(new Tree(sides.roots.running));
  const diverted = new Map([...diversions].map(([from, { to }]) => [realPath(from), realPath(to)]));
  const destinations = new Set(diverted.values());
  return paths.flatMap((source): Step[] => {
    if (destinations.has(source)) return [];
    const path = diverted.get(source) ?? source;
    const wanted = sides.at("update", source);
    const isLinked = relinked.has(source) && wanted?.stats.isFile() === true && wanted.stats.nlink > 1;
    if (!isLinked && isSame(sides.at("running", path), wanted)) return [];
    if (!wanted) return [{ action: "remove", path }];
    return [{ action: "copy", path, from: "update", ...(path !== source && { source }) }];
  });
}

/** Where both sides have another version of a package, the newer wins. A removal or a downgrade in place was meant. */
function changedInPlace({ roots }: Sides, manager: PackageManager): InPlaceChange[] {
  const [base, running, update] = [new Tree(roots.base), new Tree(roots.running), new Tree(roots.update)];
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

export function ownedPaths(system: Tree, isWanted: (name: string) => boolean): Set<string> {
  const paths = new Set<string>();
  for (const manager of PACKAGE_MANAGERS) {
    const names = new Set([...manager.versions(system).keys()].filter(isWanted));
    for (const { path } of manager.pathsOf(system, names)) paths.add(path);
  }
  return paths;
}

/** The diversions of the system at `root` that none of the others has. */
export function newDiversions(root: string, others: readonly string[]): Map<string, Diversion> {
  const read = (system: string): Map<string, Diversion> => parseDiversions(readRawText(system, DIVERSIONS));
  const known = others.map(read);
  return new Map([...read(root)].filter(([from]) => !known.some((diversions) => diversions.has(from))));
}

/** `dpkg-statoverride --update` changes a file in that way, and is itself carried over. */
function isRestyledOnly(sides: Sides, path: string): boolean {
  const { base, running } = sides.versionsOf(path);
  return base !== undefined && base.stats.ino === running?.stats.ino && base.stats.mtimeMs === running.stats.mtimeMs;
}
