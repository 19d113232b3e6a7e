// Plans how an update's own changes are laid over a copy of the running system.
import { changedPaths } from "../../be/compare.js";
import { diffVersions } from "../../be/packages.js";
import type { Kind } from "../api.js";
import { readJournal } from "../journal.js";
import { Classifier, type DataFolder } from "../kinds/classifier.js";
import { installedVersions, PACKAGE_MANAGERS } from "../managers/index.js";
import { HELD_WRITES, SERVING } from "../paths.js";
import { planData } from "./data.js";
import { NO_MOVES, planIdMoves } from "./ids.js";
import { type Command, type MergePlan, outrank, type Roots, Sides } from "./plan.js";
import { RunningChanges } from "./running.js";
import { planSettings } from "./settings.js";
import { noteLeftBehind, planSoftware } from "./software.js";

export interface MergeInput {
  readonly roots: Roots;
  /** The pool's, for what each side has changed since `base`. A side without any is read whole. */
  readonly hints?: Partial<Record<"running" | "update" | "updateData", readonly string[]>>;
  /** Finds what the update has changed in the shared datasets. */
  readonly sharedChanges?: (classifier: Classifier) => readonly DataFolder[];
}

export interface PlannedMerge {
  readonly plan: MergePlan;
  readonly classifier: Classifier;
  /** The folders of data whose version in the update is left behind. */
  readonly redone: readonly string[];
}

export function planMerge({ roots, hints = {}, sharedChanges }: MergeInput): PlannedMerge {
  const sides = new Sides(roots);
  const { trees } = sides;
  const classifier = new Classifier([trees.base, trees.update, trees.running]);
  const ofKind = (kind: Kind, paths: readonly string[]): string[] =>
    paths.filter((path) => path !== "" && classifier.kindOf(path, sides.any(path)) === kind);

  const hasBooted = roots.updateData !== roots.update;
  const skips = (path: string): boolean => path === HELD_WRITES || (hasBooted && classifier.isAllData(path));
  const updated = changedPaths(roots.base, roots.update, { hints: hints.update, skips });
  const updatedData = hasBooted ? changedPaths(roots.base, roots.updateData, { hints: hints.updateData }) : updated;
  const running = new RunningChanges(sides, classifier, hints.running);

  const softwareChanges = { update: ofKind("software", updated), running: ofKind("software", running.outsideData()) };
  const software = planSoftware(sides, classifier, softwareChanges);
  const journal = readJournal(trees.update);
  const { kept } = software;
  const shared = sharedChanges?.(classifier) ?? [];
  const data = planData({ sides, classifier, journal, running, paths: ofKind("data", updatedData), shared, kept });

  // A script that finds the settings that it made, such as those of a new database cluster, would not make its data again.
  const rerun = new Set(data.reruns.map((script) => script.package));
  const isRemade = (path: string): boolean =>
    Object.hasOwn(journal.madeSettings, path) && (journal.madeSettings[path] ?? []).every((name) => rerun.has(name));
  const idMoves = planIdMoves(roots);
  const chosen = new Map(
    PACKAGE_MANAGERS.flatMap((manager) => [...(manager.chooseSettings?.(sides, software.inPlace) ?? [])]),
  );
  const shipped = [...chosen].filter(([, side]) => side === "update").map(([path]) => sides.take("update", path));
  const settingsChanges = ofKind("settings", updated).filter((path) => !isRemade(path) && !chosen.has(path));
  // A group that gets another id changes its members' lines, even if the update has left those alone.
  const accounts = idMoves.groups.length > 0 && !settingsChanges.includes("/etc/passwd") ? ["/etc/passwd"] : [];
  const settings = planSettings(sides, [...settingsChanges, ...accounts], { idMoves });

  const databases = PACKAGE_MANAGERS.map((manager) =>
    manager.planDatabase({ sides, kept, settings, reruns: data.reruns }),
  );
  const plan: MergePlan = {
    before: databases.flatMap(({ before = [] }) => before),
    steps: outrank(
      [...software.steps, ...shipped, ...settings, ...data.steps],
      databases.flatMap(({ steps = [] }) => steps),
    ),
    after: [...databases.flatMap(({ after = [] }) => after), ...planInitramfs(sides, softwareChanges)],
    idMoves,
    migrated: data.migrated,
    notes: software.notes,
  };
  return { plan, classifier, redone: data.redone };
}

/** For a rollback that takes the data back too: the settings changed since it was made are laid over it, and no more. */
export function planSettingsOnly({ roots, hints = {} }: MergeInput): PlannedMerge {
  const sides = new Sides(roots);
  const { base, running, update } = sides.trees;
  const classifier = new Classifier([update, running]);
  const changes = new RunningChanges(sides, classifier, hints.running).outsideData();
  const paths = changes.filter((path) => classifier.kindOf(path, sides.any(path)) === "settings");
  const settings = planSettings(sides, paths, { start: "update" });
  const databases = PACKAGE_MANAGERS.flatMap((manager) => manager.planSettingsOnly?.(sides, changes, settings) ?? []);
  const steps = [...settings, ...databases.flatMap((database) => database.steps ?? []), sides.take("running", SERVING)];
  const after = databases.flatMap((database) => database.after ?? []);
  const notes = noteLeftBehind(
    "packages",
    diffVersions(installedVersions(base), installedVersions(running)).map(({ name }) => name),
  );
  return { plan: { before: [], steps, after, idMoves: NO_MOVES, migrated: [], notes }, classifier, redone: [] };
}

/** If both sides have built an initramfs, neither has all that it should. */
function planInitramfs(
  { trees }: Sides,
  changes: Readonly<Record<"running" | "update", readonly string[]>>,
): Command[] {
  const hasBuilt = (paths: readonly string[]): boolean => paths.some((path) => path.startsWith("/boot/initrd.img-"));
  if (!hasBuilt(changes.running) || !hasBuilt(changes.update)) return [];
  if (!trees.update.exists("/usr/sbin/update-initramfs")) return [];
  return [
    { argv: ["update-initramfs", "-u"], failure: "the initramfs cannot be built with the changes of both systems" },
  ];
}
