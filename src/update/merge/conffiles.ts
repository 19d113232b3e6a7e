// Where both sides have changed a package, a configuration file that nobody has edited goes with the version that wins.
import { Tree } from "../../base/tree.js";
import { hasSameAttributes } from "../../be/files.js";
import { conffilesOf, isAsShipped, readDpkgStatus } from "../managers/dpkg-files.js";
import type { Sides } from "./plan.js";
import type { InPlaceChange } from "./software.js";

/** The side that each such file is taken from, by path. */
export function chooseConffiles(sides: Sides, inPlace: readonly InPlaceChange[]): Map<string, "running" | "update"> {
  const chosen = new Map<string, "running" | "update">();
  if (inPlace.length === 0) return chosen;
  const runningStanzas = readDpkgStatus(new Tree(sides.roots.running));
  const updateStanzas = readDpkgStatus(new Tree(sides.roots.update));
  for (const { name, stays } of inPlace) {
    const inRunning = conffilesOf(runningStanzas.get(name) ?? {});
    const inUpdate = conffilesOf(updateStanzas.get(name) ?? {});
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
