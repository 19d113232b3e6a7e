import { readFileSync, type Stats } from "node:fs";
import { relative } from "node:path";
import { GharialError, unlessMissing } from "../../base/errors.js";
import { Tree } from "../../base/tree.js";
import { listFolder, statIfPresent } from "../disk.js";
import { parentOf } from "../plan/claims.js";

/**
 * An image's files as they will be once the changes noted so far are made. A *place* is a path from the image's root
 * that passes through no symbolic link, so it cannot lead out of the image. `resolve` gives the place of a path.
 */
export class View {
  protected readonly staged = new StagedPlaces();
  protected readonly gone = new Set<string>();
  /** The place of each folder that has been resolved. */
  protected readonly folders = new Map<string, string>();

  constructor(readonly root: string) {}

  /** A link in the last position is itself what is meant. */
  resolve(path: string): string {
    const parent = parentOf(path);
    const folder = this.resolveFolder(parent);
    return folder === parent ? path : childOf(folder, path.slice(parent.length + 1));
  }

  /** Follows a link that leads to a folder in the image, as `lib` does to `usr/lib`, and refuses any other. */
  resolveFolder(path: string): string {
    if (path === "") return "";
    let place = this.folders.get(path);
    if (place === undefined) {
      place = this.resolve(path);
      if (this.stat(place)?.isSymbolicLink()) place = this.#follow(place);
      this.folders.set(path, place);
    }
    return place;
  }

  /** What is there now and is not to go. It knows nothing of what is staged. */
  stat(place: string): Stats | undefined {
    for (let above = place; above !== ""; above = parentOf(above)) {
      if (this.gone.has(above) || this.staged.has(above)) return undefined;
    }
    return statIfPresent(this.onDisk(place));
  }

  /** The places in a folder that are there now and are not to go. */
  list(folder: string): string[] {
    const places = listFolder(this.onDisk(folder)).map((name) => childOf(folder, name));
    return places.filter((place) => !this.gone.has(place));
  }

  /** Where to find the regular file that will be at a place. */
  fileAt(place: string): string | undefined {
    const staged = this.staged.get(place);
    if (staged !== undefined) return statIfPresent(staged)?.isFile() ? staged : undefined;
    return this.stat(place)?.isFile() ? this.onDisk(place) : undefined;
  }

  read(path: string): Buffer | undefined {
    const file = this.fileAt(this.resolve(path));
    return file === undefined ? undefined : unlessMissing(() => readFileSync(file));
  }

  onDisk(place: string): string {
    return this.root === "/" ? `/${place}` : `${this.root}/${place}`;
  }

  #follow(link: string): string {
    const target = new Tree(this.root).resolve(link);
    const place = relative(this.root, target);
    if (place !== "" && statIfPresent(target)?.isDirectory()) return place;
    throw new GharialError(
      "outside-image",
      `${link} is a symbolic link that does not lead to a folder inside the image`,
    );
  }
}

export function childOf(folder: string, name: string): string {
  return folder === "" ? name : `${folder}/${name}`;
}

/** Where each new thing lies until it is put in its place. */
class StagedPlaces {
  /** What is inside a new folder lies under that folder's location. Its own is not kept, since there are very many. */
  readonly #locations = new Map<string, string | null>();

  get size(): number {
    return this.#locations.size;
  }

  has(place: string): boolean {
    return this.#locations.has(place);
  }

  get(place: string): string | undefined {
    if (!this.has(place)) return undefined;
    for (let top = place; top !== ""; top = parentOf(top)) {
      const location = this.#locations.get(top);
      if (location) return location + place.slice(top.length);
    }
    return undefined;
  }

  /** Without a location, the folder that holds it must be staged. */
  add(place: string, location?: string): void {
    this.#locations.set(place, location ?? null);
  }

  locations(): string[] {
    return [...this.#locations.keys()].flatMap((place) => this.get(place) ?? []);
  }
}
