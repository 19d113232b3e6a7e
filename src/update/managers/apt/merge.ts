// Diversions and configuration files, in a merge and in a rollback.
import { hasSameAttributes, isFolder, isSame, namesIn, nodeAt, parentOf, readRawText } from "../../../be/files.js";
import { DPKG_STATUS } from "../../../be/packages.js";
import { type Command, Sides, type Step } from "../../merge/plan.js";
import { mergeRows } from "../../merge/tables.js";
import { realPathIn } from "../../paths.js";
import type { InPlaceChange } from "../manager.js";
import { planOlderStatus } from "./database.js";
import { conffilesOf, isAsShipped, packagesListing, readDpkgStatus } from "./files.js";
import {
  ALTERNATIVES,
  brokenAlternatives,
  DIVERSIONS,
  type Diversion,
  formatDiversions,
  LOCAL_DIVERSION,
  planStatOverrides,
  readDiversions,
  relinkAlternatives,
} from "./tables.js";

/** By the path that is diverted. */
type Diversions = ReadonlyMap<string, Diversion>;

export function planMovedFiles(sides: Sides, kept: ReadonlySet<string>): Step[] {
  const { base, running, update } = sides.roots;
  return planDiversions(sides, mergeRows(readDiversions(base), readDiversions(running), readDiversions(update)), kept);
}

/**
 * A diversion moves one package's file aside. Where the sides disagree on one, the files go where the result says.
 * `kept` has the packages whose files are the running system's.
 */
function planDiversions(sides: Sides, wanted: Diversions, kept: ReadonlySet<string>): Step[] {
  const { roots } = sides;
  const base = readDiversions(roots.base);
  const running = readDiversions(roots.running);
  const update = readDiversions(roots.update);
  const realPath = realPathIn(sides.trees.running);
  return [...new Set([...running.keys(), ...update.keys()])].flatMap((from): Step[] => {
    const versions = { running: running.get(from), update: update.get(from) };
    const isUpdatesAlone = isEqual(base.get(from), versions.running);
    if (isEqual(versions.running, versions.update) || (isUpdatesAlone && kept.size === 0)) return [];
    // Packages divert `/lib` and the like only to protect them, and move nothing.
    if (isFolder(sides.at("running", parentOf(realPath(`${from}/`))))) return [];
    const known = Object.values(versions).flatMap((diversion) => diversion ?? []);
    const owner = [sides.trees.update, sides.trees.running]
      .flatMap((system) => packagesListing(system, from))
      .find((name) => known.every(({ by }) => by !== name.replace(/:.*/, "")));
    // A diverted configuration file is merged like any other setting.
    if (owner === undefined || from.startsWith("/etc/") || (isUpdatesAlone && !kept.has(owner))) return [];

    const side = kept.has(owner) ? "running" : "update";
    const diversion = wanted.get(from);
    const source = realPath(versions[side]?.to ?? from);
    const path = realPath(diversion?.to ?? from);
    const vacated = known.map(({ to }) => realPath(to)).filter((place) => place !== path);
    const diverter = isEqual(diversion, versions.running) ? "running" : "update";
    return [
      sides.at(side, source) ? { action: "copy", path, from: side, source } : { action: "remove", path },
      ...(diversion ? [sides.take(diverter, realPath(from))] : []),
      ...vacated.map((place): Step => ({ action: "remove", path: place })),
    ];
  });
}

function isEqual(a: Diversion | undefined, b: Diversion | undefined): boolean {
  return a?.to === b?.to && a?.by === b?.by;
}

/** Where both sides have changed a package, a configuration file that nobody has edited goes with the version that wins. */
export function chooseConffiles(sides: Sides, inPlace: readonly InPlaceChange[]): Map<string, "running" | "update"> {
  const chosen = new Map<string, "running" | "update">();
  if (inPlace.length === 0) return chosen;
  const runningStanzas = readDpkgStatus(sides.trees.running);
  const updateStanzas = readDpkgStatus(sides.trees.update);
  for (const { name, stays } of inPlace) {
    const inRunning = conffilesOf(runningStanzas.get(name));
    const inUpdate = conffilesOf(updateStanzas.get(name));
    for (const path of new Set([...inRunning.keys(), ...inUpdate.keys()])) {
      const { running, update } = sides.versionsOf(path);
      const isRestyled = running && update && !hasSameAttributes(running, update);
      if (isRestyled || !isAsShipped(update, inUpdate.get(path))) continue;
      if (stays) chosen.set(path, "running");
      else if (running && isAsShipped(running, inRunning.get(path))) chosen.set(path, "update");
    }
  }
  return chosen;
}

export function revert(sides: Sides, draft: string, apply: (steps: readonly Step[]) => void): Command[] {
  const older = sides.roots.update;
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
    planOlderStatus(sides.trees.update, sides.trees.running),
    ...(content === readRawText(draft, DIVERSIONS)
      ? []
      : [{ action: "write", path: DIVERSIONS, content, like: "update" } as const]),
  ]);
  const overrides = planStatOverrides(new Sides({ base: older, running: draft, update: older }));
  return [...overrides, ...[...new Set([...missingGroups, ...brokenAlternatives(draft)])].map(relinkAlternatives)];
}

/** Those of the older system's packages, and the administrator's own as the settings in `draft` have them. */
function chooseDiversions(older: string, draft: string): Diversions {
  const own = new Map([...readDiversions(draft)].filter(([, { by }]) => by === LOCAL_DIVERSION));
  const staying = [...readDiversions(older)].filter(([from, { by }]) => by !== LOCAL_DIVERSION || own.has(from));
  return new Map([...staying, ...own]);
}

/** A configuration file that nobody has edited goes with its package, even if that was changed in place. */
function planConffiles(sides: Sides, draft: string): Step[] {
  const older = readDpkgStatus(sides.trees.update);
  const today = readDpkgStatus(sides.trees.running);
  const names = [...new Set([...older.keys(), ...today.keys()])].filter(
    (name) => older.get(name)?.Version !== today.get(name)?.Version,
  );
  return names.flatMap((name) => {
    const shipped = conffilesOf(today.get(name));
    const paths = new Set([...shipped.keys(), ...conffilesOf(older.get(name)).keys()]);
    const isUnedited = (path: string): boolean => isAsShipped(nodeAt(draft, path), shipped.get(path));
    const stale = [...paths].filter(
      (path) => isUnedited(path) && !isSame(nodeAt(draft, path), sides.at("update", path)),
    );
    return stale.map((path) => sides.take("update", path));
  });
}
