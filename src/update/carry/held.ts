import { appendFileSync, readFileSync } from "node:fs";
import { basename } from "node:path";
import { Tree } from "../../base/tree.js";
import { childOf, isFolder, isSame, type Node, namesIn, topOf } from "../../be/files.js";
import type { Pool } from "../../storage/pool.js";
import { HELD_WRITES } from "../paths.js";
import { removeTree, TreeWriter } from "./writer.js";

/**
 * Gives the shared datasets what the update wrote to them, such as a new service's log folder. It deletes nothing
 * there, and a file that has changed since the update began stays as it is.
 */
export async function releaseHeldWrites(pool: Pool, root: string, began: Date): Promise<void> {
  const tree = new Tree(root);
  if (!tree.exists(HELD_WRITES)) return;
  const held = topOf(tree.resolve(HELD_WRITES));
  for (const { name, mountpoint } of (await pool.list()).datasets) {
    const layer = childOf(held, basename(name));
    if (mountpoint === undefined || !layer) continue;
    await using files = await pool.open(name);
    const writer = new TreeWriter(files.root);
    const release = (path: string, written: Node | undefined, present: Node | undefined): void => {
      if (!written || isWhiteout(written)) return;
      if (isFolder(written) && isFolder(present)) {
        for (const inner of namesIn(written)) {
          release(`${path}/${inner}`, childOf(written, inner), childOf(present, inner));
        }
      } else if (!present) {
        // Under another name until it is whole, since a second run would take half a copy for a later change.
        writer.replaceInOneStep(path, written);
      } else if (mountpoint === "/var/log") {
        if (path.endsWith(".log")) appendNewLines(written, present);
      } else if (!isSame(written, present)) {
        if (present.stats.ctime < began && !isFolder(present) && !isFolder(written)) {
          writer.replaceInOneStep(path, written);
        } else new TreeWriter(root).setAside(Buffer.from(mountpoint).toString("latin1") + path, written);
      }
    };
    release("", layer, topOf(files.root));
  }
  await pool.commit({ files: true });
  removeTree(Buffer.from(tree.resolve(HELD_WRITES)));
}

/** How an overlay notes that a file was deleted. */
function isWhiteout({ stats }: Node): boolean {
  return stats.isCharacterDevice() && stats.rdev === 0;
}

/** The update's copy of a log starts with the lines that the log had then. */
function appendNewLines(written: Node, present: Node): void {
  if (!written.stats.isFile() || !present.stats.isFile()) return;
  const [theirs, ours] = [readFileSync(present.location), readFileSync(written.location)];
  const firstDifference = ours.findIndex((byte, at) => byte !== theirs[at]);
  if (firstDifference < 0) return;
  const added = ours.subarray(ours.subarray(0, firstDifference).lastIndexOf("\n") + 1);
  if (!theirs.includes(added)) appendFileSync(present.location, added);
}
