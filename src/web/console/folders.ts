// Sums up thousands of changed files, so that no large folder hides the rest.
import type { FileChange } from "../../be/diff.js";

/** A path that has changed, or beneath which something has. */
export interface ChangedPath {
  readonly path: string;
  /** Of the path itself. */
  change: FileChange["change"] | undefined;
  /** Of all that is beneath it. */
  readonly counts: Record<FileChange["change"], number>;
  readonly children: Map<string, ChangedPath>;
}

/** A line of the list: one path's own change, or the sum of those beneath a folder. */
export interface Entry {
  readonly node: ChangedPath;
  readonly isSum: boolean;
}

/** A folder that came or went as a whole is listed file by file only if it holds no more than this. */
const SMALL_FOLDER = 20;

export function toFolderTree(files: readonly FileChange[]): ChangedPath {
  const top = emptyNode("");
  for (const { path, change } of files) {
    let node = top;
    for (const name of path.split("/").filter(Boolean)) {
      const child = node.children.get(name) ?? emptyNode(`${node.path}/${name}`);
      node.counts[change]++;
      node.children.set(name, child);
      node = child;
    }
    node.change = change;
  }
  return top;
}

export function findFolder(top: ChangedPath, path: string): ChangedPath | undefined {
  const names = path.split("/").filter(Boolean);
  return names.reduce<ChangedPath | undefined>((node, name) => node?.children.get(name), top);
}

export function countBeneath({ counts }: ChangedPath): number {
  return counts.added + counts.removed + counts.modified;
}

/** Opens folders, the smallest first, for as long as the list stays within `room` lines. `top` is open in any case. */
export function summarize(top: ChangedPath, room: number): Entry[] {
  const opened = new Set([top]);
  const closed = new Set(foldersIn(top));
  let lines = top.children.size;
  while (closed.size > 0 && lines <= room) {
    const smallest = [...closed].reduce((a, b) => (countBeneath(b) < countBeneath(a) ? b : a));
    const more = smallest.children.size - (smallest.change ? 0 : 1);
    closed.delete(smallest);
    if (lines + more > room || isLargeAndWhole(smallest)) continue;
    lines += more;
    opened.add(smallest);
    for (const folder of foldersIn(smallest)) closed.add(folder);
  }
  const list = (node: ChangedPath): Entry[] => {
    if (!opened.has(node)) return [{ node, isSum: node.children.size > 0 }];
    const own = node.change ? [{ node, isSum: false }] : [];
    return [...own, ...[...node.children.values()].flatMap(list)];
  };
  return list(top);
}

function foldersIn({ children }: ChangedPath): ChangedPath[] {
  return [...children.values()].filter((child) => child.children.size > 0);
}

function isLargeAndWhole(folder: ChangedPath): boolean {
  return (folder.change === "added" || folder.change === "removed") && countBeneath(folder) > SMALL_FOLDER;
}

function emptyNode(path: string): ChangedPath {
  return { path, change: undefined, counts: { added: 0, removed: 0, modified: 0 }, children: new Map() };
}
