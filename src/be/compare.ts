// Finds where two versions of a tree differ. With the pool's hints it looks only where something has happened.
import { childOf, isFolder, isSame, isSameInode, namesIn, type Node, nodeAt, parentOf, topOf } from "./files.js";

/** The names in a folder beneath which something may have changed. */
type Hints = Map<string, Hints>;

export interface CompareOptions {
  /** Every raw path whose inode has changed, and perhaps others. Without them, both trees are read whole. */
  readonly hints?: readonly string[];
  /** Passes over a raw path, with all beneath it. */
  readonly skips?: (path: string) => boolean;
}

/** The raw paths that were added, removed or modified, parents first. A file that gains or loses a name is modified. */
export function changedPaths(before: string, after: string, { hints, skips }: CompareOptions = {}): string[] {
  const comparison = new Comparison(new Set(hints), skips);
  comparison.visit("", topOf(before), topOf(after), hints && toTree(hints));
  if (hints) comparison.findOtherNames(before, after);
  return [...comparison.changed].sort();
}

class Comparison {
  readonly changed = new Set<string>();
  /** The changed files that have several names, and those of the names that we have met. */
  readonly #linked = new Map<string, { readonly count: number; readonly names: Set<string> }>();

  constructor(
    private readonly hinted: ReadonlySet<string>,
    private readonly skips: CompareOptions["skips"],
  ) {}

  visit(path: string, before: Node | undefined, after: Node | undefined, given: Hints | undefined): void {
    if (!isSame(before, after) || hasOtherLinkCount(before, after)) this.#note(path, after);
    if (!isFolder(before) && !isFolder(after)) return;
    // What is in a folder that was moved here has not itself changed, and so has no hints.
    const hints = isSameInode(before, after) ? given : undefined;
    for (const [name, inner] of this.#entries(path, before, after, hints)) {
      const innerPath = `${path}/${name}`;
      if (!this.skips?.(innerPath)) this.visit(innerPath, childOf(before, name), childOf(after, name), inner);
    }
  }

  /** A pool may hint at only one name of a file. The others are mostly near it, so the search widens from there. */
  findOtherNames(before: string, after: string): void {
    const searched = new Set<string>();
    for (const { count, names } of this.#linked.values()) {
      let [folder] = names;
      while (names.size < count && folder) {
        folder = parentOf(folder);
        if (!searched.has(folder)) this.visit(folder, nodeAt(before, folder), nodeAt(after, folder), undefined);
        searched.add(folder);
      }
    }
  }

  #entries(
    path: string,
    before: Node | undefined,
    after: Node | undefined,
    hints: Hints | undefined,
  ): Iterable<[string, Hints | undefined]> {
    if (!hints) return namesIn(before, after).map((name) => [name, undefined]);
    if (!this.hinted.has(path)) return hints;
    const entries = new Map<string, Hints | undefined>(hints);
    const unmatched = new Set(namesIn(before));
    for (const name of namesIn(after)) if (!unmatched.delete(name)) entries.set(name, undefined);
    for (const name of unmatched) entries.set(name, undefined);
    return entries;
  }

  #note(path: string, after: Node | undefined): void {
    this.changed.add(path);
    if (!after?.stats.isFile() || after.stats.nlink < 2) return;
    const { dev, ino, nlink } = after.stats;
    const file = this.#linked.get(`${dev}:${ino}`) ?? { count: nlink, names: new Set() };
    this.#linked.set(`${dev}:${ino}`, file);
    file.names.add(path);
  }
}

function hasOtherLinkCount(before: Node | undefined, after: Node | undefined): boolean {
  return !isFolder(before) && before?.stats.nlink !== after?.stats.nlink;
}

function toTree(paths: readonly string[]): Hints {
  const top: Hints = new Map();
  for (const path of paths) {
    let folder = top;
    for (const name of path.split("/").filter(Boolean)) {
      const inner: Hints = folder.get(name) ?? new Map<string, Hints>();
      folder.set(name, inner);
      folder = inner;
    }
  }
  return top;
}
