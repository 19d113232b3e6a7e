// What the running system has changed since the update was made. Its data is only ever probed, never read whole.
import { isWithin } from "../../base/files.js";
import { changedPaths } from "../../be/compare.js";
import { childOf, isFolder, isSame, isSameInode, isUntouched, type Node, namesIn } from "../../be/files.js";
import type { Classifier } from "../kinds/classifier.js";
import { SERVICE_FOLDERS } from "../kinds/rules.js";
import type { Sides } from "./plan.js";

/** Past this many changed files, it is quicker to look at the software than to list the data. */
export const MOST_HINTS = 20_000;

export class RunningChanges {
  constructor(
    private readonly sides: Sides,
    private readonly classifier: Classifier,
    /** The pool's, from `base` to `running`. */
    private readonly hints: readonly string[] | undefined,
  ) {}

  /** Its changes to software and settings, among some others. */
  outsideData(): string[] {
    const { base, running } = this.sides.roots;
    return changedPaths(base, running, { hints: this.hints, skips: (path) => this.classifier.isAllData(path) });
  }

  /** To the data in this folder, or in any other of the service. */
  hasWrittenTo(folder: string, service: string): boolean {
    const namesakes = service.includes("/") ? [] : SERVICE_FOLDERS.map((parent) => `${parent}/${service}`);
    const folders = new Set([folder, ...namesakes, ...this.classifier.foldersNamed(service)]);
    return [...folders].some((path) => this.#hasChanged(path));
  }

  #hasChanged(folder: string): boolean {
    const { base, running } = this.sides.versionsOf(folder);
    if (!this.hints || !isSameInode(base, running)) return this.#differs(folder, base, running, true);
    return this.hints.some((path) => {
      if (!isWithin(path, folder)) return false;
      return this.#differs(path, this.sides.at("base", path), this.sides.at("running", path), false);
    });
  }

  /** Any write to a file counts, so that no database is read to find out whether the bytes are the same. */
  #differs(path: string, before: Node | undefined, after: Node | undefined, isDeep: boolean): boolean {
    if (!before && !after) return false;
    if (!isFolder(before) && !isFolder(after)) {
      const isTouched = !before || !after || !isUntouched(before, after);
      return isTouched && this.classifier.kindOf(path, after ?? before) === "data";
    }
    if (!isSame(before, after)) return true;
    const earlier = new Set(namesIn(before));
    const later = new Set(namesIn(after));
    return [...new Set([...earlier, ...later])].some((name) => {
      if (!isDeep && earlier.has(name) && later.has(name)) return false;
      return this.#differs(`${path}/${name}`, childOf(before, name), childOf(after, name), isDeep);
    });
  }
}
