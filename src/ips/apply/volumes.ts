import { lstatSync, mkdirSync, realpathSync, statSync } from "node:fs";
import { join, relative } from "node:path";
import { readIfPresent } from "../../base/files.js";
import { parseMountInfo } from "../../block/mounts.js";
import { ensure } from "../collections.js";
import type { Image } from "../image/image.js";
import { parentOf } from "../plan/claims.js";
import { recordWorkFolders } from "./journal.js";
import { childOf, isAtOrUnder } from "./view.js";

/** A rename cannot leave its file system, so each one that a change touches gets a work folder of its own. */
export class Volumes {
  readonly #mountPoints: readonly string[];
  /** The top of the volume that each folder is on. */
  readonly #tops = new Map<string, string>();
  /** By the top of their volume. */
  readonly #workFolders = new Map<string, string>();
  #names = 0;

  constructor(private readonly image: Image) {
    this.#mountPoints = mountPointsUnder(image.root);
  }

  get workFolders(): string[] {
    return [...this.#workFolders.values()];
  }

  /** An unused place from which a rename into `folder`, which must be on disk, will work. */
  newWorkPlace(folder: string): string {
    const top = this.topOf(folder);
    return childOf(this.#workFolders.get(top) ?? this.#makeWorkFolder(top), String(this.#names++));
  }

  /** Btrfs subvolumes are not in the table of mounts, and bind mounts have no device number of their own. */
  topOf(folder: string): string {
    if (folder === "") return "";
    return ensure(this.#tops, folder, () => {
      const parent = parentOf(folder);
      const isSameDevice = lstatSync(join(this.image.root, folder)).dev === statSync(join(this.image.root, parent)).dev;
      return isSameDevice && !this.#mountPoints.includes(folder) ? this.topOf(parent) : folder;
    });
  }

  /** Whether removing a folder and all in it would reach into another file system. */
  holdsMount(folder: string): boolean {
    return this.topOf(folder) === folder || this.#mountPoints.some((point) => isAtOrUnder(point, folder));
  }

  #makeWorkFolder(top: string): string {
    const { metadata, root } = this.image;
    const unique = `work-${Math.random().toString(36).slice(2)}`;
    const folder = top === this.topOf(metadata) ? childOf(metadata, unique) : childOf(top, `.pkg-${unique}`);
    recordWorkFolders(this.image, [...this.workFolders, folder]);
    // Private, since set-id programs lie here before anyone has the right to run them.
    mkdirSync(join(root, folder), 0o700);
    this.#workFolders.set(top, folder);
    return folder;
  }
}

/** A root that is reached through `/proc/PID/root` has that process's mounts. */
function mountPointsUnder(root: string): string[] {
  const [, process = "self", inner] = /^\/proc\/(\d+)\/root(\/.*)$/.exec(root) ?? [];
  const top = inner ?? realpathSync(root);
  const mounts = parseMountInfo(readIfPresent(`/proc/${process}/mountinfo`));
  const points = mounts.map(({ mountpoint }) => relative(top, mountpoint));
  return points.filter((point) => point !== "" && !isAtOrUnder(point, ".."));
}
