import { linesOf, split } from "../../base/parse.js";
import type { Health } from "../pool.js";

/** A device that holds the pool's data, as `zpool status` names it: by its path, or by its GUID if it is missing. */
export interface Leaf {
  readonly name: string;
  readonly isPresent: boolean;
  readonly errors: number;
}

export interface Status {
  readonly leaves: readonly Leaf[];
  readonly needsRepair: Health["needsRepair"];
  /** ZFS's words, if some data is lost for good. */
  readonly loss: string | undefined;
}

/** Reads `zpool status -PLp`. Only OpenZFS 2.3 has it as JSON. */
export function parseStatus(text: string): Status {
  const table = /^\s*NAME +STATE.*\n((?:\t.*\n)+)/m.exec(text)?.[1];
  // Logs, caches and spares follow under headings that are not indented.
  const lines = linesOf(table?.split(/\n\t(?=\S)/)[0]).map((line) => split(line.trim(), / +/));
  const leaves = lines
    .slice(1)
    .filter(([name]) => /^(\/|\d+$)/.test(name))
    .map(([name, state, ...counts]) => ({
      name,
      isPresent: state === "ONLINE" || state === "DEGRADED",
      errors: counts.slice(0, 3).reduce((sum, count) => sum + Number(count), 0),
    }));
  const isBehind = /resilver in progress|\((awaiting resilver|resilvering)\)/.test(text);
  const isSound = lines[0]?.[1] === "ONLINE" && leaves.every(({ errors }) => errors === 0);
  return {
    leaves,
    needsRepair: leaves.every(({ isPresent }) => isPresent) && (isBehind || !isSound),
    loss: /^errors: (?!No known)(.*)/m.exec(text)?.[1],
  };
}
