import {
  chmodSync,
  lstatSync,
  mkdirSync,
  realpathSync,
  type Stats,
  statSync,
  unlinkSync,
  writeFileSync,
} from "node:fs";
import { dirname, join, relative } from "node:path";
import { GharialError } from "../../base/errors.js";
import { isWithin, makeFolders, readIfPresent } from "../../base/files.js";
import { isRoot } from "../../base/host.js";
import { syncFileSystem } from "../../base/syscalls.js";
import { parseMountInfo } from "../../block/mounts.js";
import { ensure, unique } from "../collections.js";
import { FEW_FILES, flush, statIfPresent } from "../disk.js";
import { formatTimestamp } from "../formats/time.js";
import type { Image } from "../image/image.js";
import { applyAttributes, attributesOf, type FileAttributes, readXattrs } from "../payload/attributes.js";
import { parentOf } from "../plan/claims.js";
import { copyTree } from "./copy.js";
import { recordWorkFolders, recover, runJournal, type Step } from "./journal.js";
import { childOf, View } from "./view.js";

const FOLDER_MODE = 0o755;
const OWNER_ALL = 0o700;

/**
 * Changes to an image that happen together or not at all. Everything new is first made aside, a new folder with all that
 * is in it, so a full disk or a damaged payload stops the work before the image is touched. `commit` then only renames.
 */
export class Transaction extends View implements Disposable {
  readonly volumes: Volumes;
  /** Where in `lost+found` things were put, by the place that they came from. */
  readonly salvaged = new Map<string, string>();
  readonly #steps: Step[] = [];
  readonly #stagedFolders = new Set<string>();
  /** A user can work only in folders that are writable, so those that are not to be get their modes last. */
  readonly #finalModes = new Map<string, number>();
  readonly #lastTouches: (() => void)[] = [];

  constructor(private readonly image: Image) {
    super(image.root);
    this.volumes = new Volumes(image);
  }

  /** Where to make the file or link that is to be at `place`. A file or link that is there now is replaced. */
  stage(place: string): string {
    if (this.staged.has(place))
      throw new GharialError("conflict", `two actions lead to ${place}, through a symbolic link`);
    const parent = parentOf(place);
    this.makeFolder(parent);
    const stagedParent = this.staged.get(parent);
    if (stagedParent !== undefined) {
      this.staged.add(place);
      return stagedParent + place.slice(parent.length);
    }
    const from = this.volumes.newWorkPlace(parent);
    const backup = this.stat(place) && this.volumes.newWorkPlace(parent);
    this.#add({ kind: "put", from, to: place, backup }, parent);
    this.staged.add(place, this.onDisk(from));
    return this.onDisk(from);
  }

  /** Sets the content of a file, even of one that was staged before. */
  write(place: string, content: string | Uint8Array, attributes: FileAttributes = { mode: 0o644 }): void {
    const earlier = this.staged.get(place);
    if (earlier !== undefined) unlinkSync(earlier);
    const location = earlier ?? this.stage(place);
    writeFileSync(location, content, { mode: 0o600, flag: "wx" });
    applyAttributes(location, attributes);
  }

  /** Makes a folder, and those above it, unless it is there. Anything else that is in the way is salvaged. */
  makeFolder(place: string): void {
    if (place === "" || this.#stagedFolders.has(place)) return;
    const stats = this.stat(place);
    if (stats?.isDirectory()) return;
    if (stats) this.salvage(place);
    const location = this.stage(place);
    mkdirSync(location);
    chmodSync(location, FOLDER_MODE);
    this.#stagedFolders.add(place);
  }

  setAttributes(place: string, attributes: FileAttributes): void {
    const staged = this.staged.get(place);
    const stats = staged === undefined ? this.stat(place) : undefined;
    let after = attributes;
    if (!isRoot() && (stats?.isDirectory() ?? this.#stagedFolders.has(place))) {
      this.#finalModes.set(place, attributes.mode);
      after = { mode: attributes.mode | OWNER_ALL };
    }
    if (stats) {
      const xattrs = after.xattrs && readXattrs(this.onDisk(place), Object.keys(after.xattrs));
      this.#steps.push({ kind: "chmod", path: place, before: { ...attributesOf(stats), xattrs }, after });
    } else if (staged !== undefined) {
      // What is yet to be made in a new folder must not inherit its default ACL.
      const waits = after.xattrs !== undefined && this.#stagedFolders.has(place);
      if (waits) this.#lastTouches.push(() => applyAttributes(staged, after));
      else applyAttributes(staged, after);
    }
  }

  /** Removes whatever is at `place`. */
  remove(place: string): void {
    const stats = this.stat(place);
    if (stats) this.#takeAway(place, stats, this.volumes.newWorkPlace(parentOf(place)));
  }

  /** Removes a folder that will be empty. If something turns up in it meanwhile, it stays. */
  removeFolder(place: string): void {
    const stats = this.stat(place);
    if (!stats) return;
    this.#add({ kind: "rmdir", path: place, before: attributesOf(stats) }, parentOf(place));
    this.gone.add(place);
  }

  /** Moves something that is not ours to `lost+found`, under its own path and the time. */
  salvage(place: string): void {
    const stats = this.stat(place);
    if (!stats) return;
    const stamped = childOf(this.image.metadata, `lost+found/${place}-${formatTimestamp(new Date())}`);
    let destination = stamped;
    for (let count = 1; statIfPresent(this.onDisk(destination)); count++) destination = `${stamped}-${count}`;
    // What is salvaged may have been hidden by the folders above it.
    makeFolders(this.image.path("lost+found"), OWNER_ALL);
    makeFolders(dirname(this.onDisk(destination)));
    const isSameVolume = this.volumes.topOf(parentOf(place)) === this.volumes.topOf(parentOf(destination));
    if (isSameVolume) this.#takeAway(place, stats, destination);
    else this.move(place, destination);
    this.salvaged.set(place, destination);
  }

  /** Moves a file or a whole folder, also between file systems. */
  move(from: string, to: string): void {
    this.remove(from);
    copyTree(this.onDisk(from), this.stage(to));
  }

  async commit(): Promise<void> {
    for (const touch of this.#lastTouches) touch();
    // Every journal needs its list of work folders, even one that only changes modes.
    this.volumes.newWorkPlace(this.image.metadata);
    const closing = [...this.#finalModes]
      .filter(([, mode]) => (mode & OWNER_ALL) !== OWNER_ALL)
      .sort()
      .reverse();
    const steps = this.#steps.concat(
      closing.map(([path, mode]) => ({ kind: "chmod", path, before: { mode: mode | OWNER_ALL }, after: { mode } })),
    );
    const volumes = this.volumes.workFolders.map((folder) => this.onDisk(folder));
    if (this.staged.size > FEW_FILES) volumes.forEach(syncFileSystem);
    else await flush([...this.staged.locations(), ...volumes, ...volumes.map((folder) => dirname(folder))], volumes);
    const touched = steps.flatMap((step) => {
      if (step.kind === "chmod") return [step.path];
      return step.kind === "rmdir" ? [parentOf(step.path)] : [parentOf(step.from), parentOf(step.to)];
    });
    const toFlush = unique(touched).map((place) => join(this.root, place));
    await runJournal(this.image, steps, () => flush(toFlush, volumes));
  }

  /** Clears away the work folders, and with them whatever was not committed. */
  [Symbol.dispose](): void {
    recover(this.image);
  }

  #takeAway(place: string, stats: Stats, to: string): void {
    if (stats.isDirectory() && this.volumes.holdsMount(place)) {
      throw new GharialError("mount-in-the-way", `${place} is in the way, and a file system is mounted there`);
    }
    this.#add({ kind: "move", from: place, to }, parentOf(place));
    this.gone.add(place);
    if (stats.isSymbolicLink()) this.folders.clear();
  }

  #add(step: Step, inFolder: string): void {
    const stats = isRoot() || this.#finalModes.has(inFolder) ? undefined : this.stat(inFolder);
    if (stats && (stats.mode & OWNER_ALL) !== OWNER_ALL) this.setAttributes(inFolder, attributesOf(stats));
    this.#steps.push(step);
  }
}

/** A rename cannot leave its file system, so each one that a change touches gets a work folder of its own. */
class Volumes {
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
    return this.topOf(folder) === folder || this.#mountPoints.some((point) => isWithin(point, folder));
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
  return points.filter((point) => point !== "" && !isWithin(point, ".."));
}
