// What an update writes to the shared datasets is held back in overlays, which lie in its own boot environment.
import { basename } from "node:path";
import { childOf, type Node, namesIn, nodeAt, rawPath } from "../be/files.js";
import type { Inventory } from "../storage/pool.js";
import { HELD_WRITES } from "./paths.js";

export interface HeldLayer {
  readonly dataset: string;
  /** Raw. */
  readonly mountpoint: string;
  readonly top: Node;
}

/** Those of the system at `root` that have something in them. */
export function heldLayers(root: string, { datasets }: Inventory): HeldLayer[] {
  const folder = nodeAt(root, HELD_WRITES);
  return datasets.flatMap(({ name: dataset, mountpoint }) => {
    const top = childOf(folder, basename(dataset));
    if (mountpoint === undefined || !top || namesIn(top).length === 0) return [];
    return [{ dataset, mountpoint: rawPath(mountpoint), top }];
  });
}

/** All that is in a folder, parents first, by its path from there. */
export function* walk(folder: Node, path: string = ""): Generator<readonly [path: string, node: Node]> {
  for (const name of namesIn(folder)) {
    const node = childOf(folder, name);
    if (!node) continue;
    yield [`${path}/${name}`, node];
    yield* walk(node, `${path}/${name}`);
  }
}

/** How an overlay notes that a file was deleted. */
export function isWhiteout({ stats }: Node): boolean {
  return stats.isCharacterDevice() && stats.rdev === 0;
}
