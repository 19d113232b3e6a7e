// Gives one system an older one's software, and today's settings without the changes that updates have made since.
import { Tree } from "../../base/tree.js";
import { changedPaths } from "../../be/compare.js";
import { isFolder, isSame, namesIn, nodeAt, readablePath, readRawText } from "../../be/files.js";
import { DPKG_STATUS } from "../../be/packages.js";
import { historyTrees, updatesSince } from "../history.js";
import { Classifier } from "../kinds/classifier.js";
import { planOlderStatus } from "../managers/dpkg-database.js";
import { conffilesOf, isAsShipped, readDpkgStatus } from "../managers/dpkg-files.js";
import type { Period } from "../managers/dpkg-log.js";
import { applySteps } from "../merge/apply.js";
import { type Diversions, planDiversions, readDiversions } from "../merge/diversions.js";
import { type Command, Sides, type Step } from "../merge/plan.js";
import { planSettings } from "../merge/settings.js";
import { makeLikeUpdate } from "../merge/software.js";
import { ALTERNATIVES, DIVERSIONS, formatDiversions, LOCAL_DIVERSION, parseAlternatives } from "../merge/tables.js";
import { planStatOverrides, relinkAlternatives } from "../merge/tools.js";
import { TreeWriter } from "../merge/writer.js";
import { HISTORY, STATE_FOLDER } from "../paths.js";
import { planReturningIds, refuseSharedIds } from "./accounts.js";
import { keepOwnPackage, settingsChangedDuring } from "./release-0.1.js";

export interface Reversion {
  readonly today: string;
  readonly older: string;
  /** The tree to change. It is a clone of `older` if the data goes back too, and otherwise of `today`. */
  readonly draft: string;
  readonly withData: boolean;
  /** The updates that left no history, newest first. */
  readonly unrecorded: readonly { readonly before: string; readonly after: string; readonly period: Period }[];
}

/** Returns the commands that must then run in the draft. */
export function revert({ today, older, draft, withData, unrecorded }: Reversion): Command[] {
  const sides = sidesOf({ base: older, running: today, update: older });
  const classifier = new Classifier([new Tree(older), new Tree(today)]);
  const recorded = updatesSince(older, today)
    .toReversed()
    .flatMap((entry) => {
      const trees = historyTrees(today, entry);
      return trees ? [{ ...trees, paths: entry.paths }] : [];
    });
  const earlier = [...recorded, ...unrecorded].map(({ before }) => before);
  const idMoves = withData ? undefined : planReturningIds(today, [...earlier, older]);
  const apply = (steps: readonly Step[], { roots }: Sides = sides): void =>
    applySteps(steps, roots, draft, idMoves?.get(roots.update));
  const differing = changedPaths(today, older, {
    skips: (path) => path === STATE_FOLDER || classifier.isAllData(path),
  });

  if (withData) {
    apply(
      differing.filter((path) => classifier.kindOf(path) === "settings").map((path) => sides.take("running", path)),
    );
    copyHistory(today, draft);
  } else {
    const isSoftware = (path: string): boolean => classifier.kindOf(path, sides.any(path)) === "software";
    const isMissingFolder = (path: string): boolean =>
      classifier.isOwned(path) && isFolder(sides.at("update", path)) && !sides.at("running", path);
    const paths = differing.filter((path) => path !== "" && (isSoftware(path) || isMissingFolder(path)));
    apply(makeLikeUpdate(sides, paths, new Set(paths)));
  }

  const undo = (before: string, after: string, paths: readonly string[]): void => {
    const undoing = sidesOf({ base: after, running: draft, update: before });
    apply(planSettings(undoing, paths, { keepsAccounts: true, idMoves: idMoves?.get(before) }), undoing);
  };
  for (const { before, after, paths } of recorded) undo(before, after, paths);
  for (const { before, after, period } of unrecorded)
    undo(before, after, settingsChangedDuring(before, after, period, classifier));
  if (withData) refuseSharedIds(today, older, draft);

  if (!nodeAt(older, DPKG_STATUS)) return [];
  const diversions = chooseDiversions(older, draft);
  const content = formatDiversions(diversions);
  const missingGroups = namesIn(nodeAt(older, ALTERNATIVES)).filter(
    (name) => !nodeAt(draft, `${ALTERNATIVES}/${name}`),
  );
  apply([
    ...planConffiles(sides, draft),
    ...planDiversions(sides, diversions, new Set()),
    ...missingGroups.map((name) => sides.take("update", `${ALTERNATIVES}/${name}`)),
    planOlderStatus(new Tree(older), new Tree(today)),
    ...(content === readRawText(draft, DIVERSIONS)
      ? []
      : [{ action: "write", path: DIVERSIONS, content, like: "update" } as const]),
  ]);
  apply(keepOwnPackage(sides, new Tree(draft), classifier));
  const overrides = planStatOverrides(sidesOf({ base: older, running: draft, update: older }));
  return [...overrides, ...[...new Set([...missingGroups, ...brokenAlternatives(draft)])].map(relinkAlternatives)];
}

function sidesOf(roots: Readonly<Record<"base" | "running" | "update", string>>): Sides {
  return new Sides({ ...roots, updateData: roots.update });
}

/** Those of the older system's packages, and the administrator's own as the settings in `draft` have them. */
function chooseDiversions(older: string, draft: string): Diversions {
  const own = new Map([...readDiversions(draft)].filter(([, { by }]) => by === LOCAL_DIVERSION));
  const staying = [...readDiversions(older)].filter(([from, { by }]) => by !== LOCAL_DIVERSION || own.has(from));
  return new Map([...staying, ...own]);
}

function copyHistory(today: string, draft: string): void {
  const history = nodeAt(today, HISTORY);
  if (history) new TreeWriter(draft).copyTree(HISTORY, history);
}

/** A configuration file that nobody has edited goes with its package, even if that was changed in place. */
function planConffiles(sides: Sides, draft: string): Step[] {
  const older = readDpkgStatus(new Tree(sides.roots.update));
  const today = readDpkgStatus(new Tree(sides.roots.running));
  const names = [...new Set([...older.keys(), ...today.keys()])].filter(
    (name) => older.get(name)?.Version !== today.get(name)?.Version,
  );
  return names.flatMap((name) => {
    const shipped = conffilesOf(today.get(name) ?? {});
    const paths = new Set([...shipped.keys(), ...conffilesOf(older.get(name) ?? {}).keys()]);
    const isUnedited = (path: string): boolean => isAsShipped(nodeAt(draft, path), shipped.get(path));
    const stale = [...paths].filter(
      (path) => isUnedited(path) && !isSame(nodeAt(draft, path), sides.at("update", path)),
    );
    return stale.map((path) => sides.take("update", path));
  });
}

/** The groups that offer a program which the rollback has taken away. */
function brokenAlternatives(root: string): string[] {
  const tree = new Tree(root);
  return namesIn(nodeAt(root, ALTERNATIVES)).filter((name) => {
    const { choices } = parseAlternatives(readRawText(root, `${ALTERNATIVES}/${name}`));
    return [...choices.keys()].some((path) => !tree.exists(readablePath(path)));
  });
}
