// A diversion moves one package's file aside. Where the sides disagree on one, the files go where the result says.
import { Tree } from "../../base/tree.js";
import { isFolder, parentOf, readRawText } from "../../be/files.js";
import { packagesListing, realPathIn } from "../managers/dpkg-files.js";
import type { Sides, Step } from "./plan.js";
import { DIVERSIONS, type Diversion, mergeRows, parseDiversions } from "./tables.js";

/** By the path that is diverted. */
export type Diversions = ReadonlyMap<string, Diversion>;

export function readDiversions(root: string): Map<string, Diversion> {
  return parseDiversions(readRawText(root, DIVERSIONS));
}

export function mergeDiversions({ roots }: Sides): Diversions {
  return mergeRows(readDiversions(roots.base), readDiversions(roots.running), readDiversions(roots.update));
}

/** `kept` has the packages whose files are the running system's. These steps outrank any others for their paths. */
export function planDiversions(sides: Sides, wanted: Diversions, kept: ReadonlySet<string>): Step[] {
  const { roots } = sides;
  const base = readDiversions(roots.base);
  const running = readDiversions(roots.running);
  const update = readDiversions(roots.update);
  const realPath = realPathIn(new Tree(roots.running));
  return [...new Set([...running.keys(), ...update.keys()])].flatMap((from): Step[] => {
    const versions = { running: running.get(from), update: update.get(from) };
    const isUpdatesAlone = isEqual(base.get(from), versions.running);
    if (isEqual(versions.running, versions.update) || (isUpdatesAlone && kept.size === 0)) return [];
    // Packages divert `/lib` and the like only to protect them, and move nothing.
    if (isFolder(sides.at("running", parentOf(realPath(`${from}/`))))) return [];
    const known = Object.values(versions).flatMap((diversion) => diversion ?? []);
    const owner = [roots.update, roots.running]
      .flatMap((root) => packagesListing(new Tree(root), from))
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
