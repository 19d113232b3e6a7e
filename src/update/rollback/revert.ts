// Gives one system an older one's software, and today's settings without the changes that updates have made since.
import { Tree } from "../../base/tree.js";
import { changedPaths } from "../../be/compare.js";
import { isFolder, nodeAt } from "../../be/files.js";
import { historyTrees, updatesSince } from "../history.js";
import { Classifier } from "../kinds/classifier.js";
import { PACKAGE_MANAGERS } from "../managers/index.js";
import type { Period } from "../managers/manager.js";
import { applySteps } from "../merge/apply.js";
import { type Command, Sides, type Step } from "../merge/plan.js";
import { planSettings } from "../merge/settings.js";
import { makeLikeUpdate } from "../merge/software.js";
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
  const sides = new Sides({ base: older, running: today, update: older });
  const classifier = new Classifier([sides.trees.update, sides.trees.running]);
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
    const undoing = new Sides({ base: after, running: draft, update: before });
    apply(planSettings(undoing, paths, { keepsAccounts: true, idMoves: idMoves?.get(before) }), undoing);
  };
  for (const { before, after, paths } of recorded) undo(before, after, paths);
  for (const { before, after, period } of unrecorded)
    undo(before, after, settingsChangedDuring(before, after, period, classifier));
  if (withData) refuseSharedIds(today, older, draft);

  const commands = PACKAGE_MANAGERS.flatMap((manager) => manager.revert?.(sides, draft, apply) ?? []);
  apply(keepOwnPackage(sides, new Tree(draft), classifier));
  return commands;
}

function copyHistory(today: string, draft: string): void {
  const history = nodeAt(today, HISTORY);
  if (history) new TreeWriter(draft).copyTree(HISTORY, history);
}
