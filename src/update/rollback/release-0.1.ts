// Release 0.1.0 kept no history of the settings that an update changed, and its own first boot could lose data.
import type { Tree } from "../../base/tree.js";
import { changedPaths } from "../../be/compare.js";
import { nodeAt } from "../../be/files.js";
import type { Environment, EnvironmentList } from "../../be/list.js";
import { EARLY_INIT } from "../../be/menu.js";
import type { Pool } from "../../storage/pool.js";
import { readHistory } from "../history.js";
import type { Classifier } from "../kinds/classifier.js";
import { writeStatus } from "../managers/apt/database.js";
import { readDpkgStatus } from "../managers/apt/files.js";
import { isInCharge } from "../managers/apt/upgrade.js";
import { ownedPaths } from "../managers/index.js";
import type { Period } from "../managers/manager.js";
import type { Sides, Step } from "../merge/plan.js";
import { KNOWN_FAILURES } from "../paths.js";

export interface EarlierUpdate {
  readonly before: Environment;
  readonly after: Environment;
  /** When it was made. */
  readonly period: Period;
}

const OWN_PACKAGE = "gharial";
/** Only later releases have it. */
const LATER_FILE = "/usr/lib/systemd/system/gharial-trial-reachable.service";

/** Those between `older` and the current boot environment, newest first, as far as both their sides are still there. */
export async function updatesWithoutHistory(
  pool: Pool,
  list: EnvironmentList,
  older: Environment,
): Promise<EarlierUpdate[]> {
  await using today = await pool.open(list.current.dataset);
  const recorded = readHistory(today.root).map(({ uuid }) => uuid);
  const updates: EarlierUpdate[] = [];
  for (let after: Environment | undefined = list.current; after && after !== older; ) {
    const { uuid, parent, update }: Environment["facts"] = after.facts;
    const isRecorded = recorded.includes(uuid);
    const before: Environment | undefined =
      list.withUuid(isRecorded ? update?.fallback : parent) ?? list.withUuid(update?.fallback);
    if (before?.facts.uuid === parent && before && update && !isRecorded && after.created > older.created) {
      await using files = await pool.open(after.dataset);
      // An update writes that file last.
      const end = nodeAt(files.root, KNOWN_FAILURES)?.stats.mtimeMs;
      if (end !== undefined) updates.push({ before, after, period: { from: after.created.getTime(), to: end } });
    }
    after = before;
  }
  return updates;
}

/** The settings that were last changed while the update was made. One that was edited since is the administrator's. */
export function settingsChangedDuring(
  before: string,
  after: string,
  { from, to }: Period,
  classifier: Classifier,
): string[] {
  const changed = changedPaths(before, after, { skips: (path) => !classifier.mayHoldSettings(path) });
  return changed.filter((path) => {
    const time = nodeAt(after, path)?.stats.ctimeMs;
    return time !== undefined && time >= from && time <= to && classifier.kindOf(path) === "settings";
  });
}

/**
 * A rollback boots with the Gharial that it goes back to. If that is release 0.1.0, today's stays, so that data arrives
 * whole and the trial has its checks. `sides` has today's system as `running`, and `draft` has the older software.
 */
export function keepOwnPackage(sides: Sides, draft: Tree, classifier: Classifier): Step[] {
  const today = sides.trees.running;
  const releaseOf = (system: Tree): string | undefined =>
    system.read("/etc/os-release")?.match(/^VERSION_CODENAME=.*/m)?.[0];
  const stanza = readDpkgStatus(today).get(OWN_PACKAGE);
  const isOutdated = draft.exists(EARLY_INIT) && !draft.exists(LATER_FILE) && today.exists(LATER_FILE);
  // The package for one Debian release needs a Node that the other lacks.
  if (!stanza || !isOutdated || !isInCharge(draft) || releaseOf(draft) !== releaseOf(today)) return [];
  const paths = [today, draft].flatMap((system) => [...ownedPaths(system, (name) => name === OWN_PACKAGE)]);
  const own = [...new Set(paths.map(({ path }) => path))].filter((path) => {
    const node = sides.at("running", path);
    return node?.stats.isDirectory() ? !nodeAt(draft.root, path) : classifier.kindOf(path, node) !== "data";
  });
  return [
    ...own.map((path) => sides.take("running", path)),
    writeStatus(readDpkgStatus(draft).set(OWN_PACKAGE, stanza)),
  ];
}
