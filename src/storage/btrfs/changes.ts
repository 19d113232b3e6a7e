// Each block of a btrfs tree bears the transaction that wrote it. The kernel can so list the inodes that changed after
// a snapshot, and never reads the parts of the tree that did not.
import { join } from "node:path";
import { withOpen } from "../../base/files.js";
import { readNumber } from "../../block/bytes.js";
import { identifySubvolume, inodePaths, type Key, LAST, searchTree } from "./ioctl.js";
import { subvolumesIn } from "./trees.js";

const TOP_INODE = 256;
const INODE_ITEM = 1;
const END: Key = [LAST - 256n, INODE_ITEM, LAST];
/** Offset in `struct btrfs_inode_item`. */
const LAST_TRANSACTION = 8;

/**
 * Siblings are snapshots of one dataset; otherwise `later` is known to come from a clone of `snapshot`. The result is
 * nothing if a rollback lies between the two, since it brings back blocks that look old.
 */
export function changeHints(
  snapshot: string,
  later: string,
  limit: number,
  areSiblings: boolean,
): string[] | undefined {
  const earlierChildren = new Set(subvolumesIn(snapshot).map(({ path }) => path));
  const children = subvolumesIn(later).map(({ path }) => path);
  const hints: string[] = [];
  for (const child of ["", ...children]) {
    const prefix = child === "" ? "" : `/${Buffer.from(child).toString("latin1")}`;
    hints.push(prefix);
    if (child !== "" && !earlierChildren.has(child)) continue;
    const before = identifySubvolume(join(snapshot, child));
    const after = identifySubvolume(join(later, child));
    if (areSiblings && before.parent !== after.parent) return undefined;
    const isComplete = withOpen(join(later, child), "r", (fd) => {
      for (const inode of changedInodes(fd, after.id, before.born + 1)) {
        const paths = inode === TOP_INODE ? [] : inodePaths(fd, inode);
        if (!paths || hints.push(...paths.map((path) => `${prefix}/${path}`)) > limit) return false;
      }
      return hints.length <= limit;
    });
    if (!isComplete) return undefined;
  }
  return hints;
}

function* changedInodes(fd: number, tree: number, since: number): Generator<number> {
  let from: Key | undefined = [BigInt(TOP_INODE), INODE_ITEM, 0n];
  while (from) {
    const inodes: number[] = [];
    const reached = searchTree(fd, { tree, from, to: END, since }, (bytes, { object, type, at }) => {
      if (type === INODE_ITEM && readNumber(bytes, at + LAST_TRANSACTION) >= since) inodes.push(object);
    });
    yield* inodes;
    // An inode's own item comes first. The rest can be a million extents of one database file.
    from = reached && [reached[0] + 1n, INODE_ITEM, 0n];
  }
}
