import { lstatSync, readlinkSync } from "node:fs";
import { type Entry, fromRaw, linkOf, type RawName, rawParentOf, toRaw } from "../../archive/entry.js";
import { GharialError } from "../../base/errors.js";

type Occupant =
  { readonly kind: "old folder" | "new folder" | "other" } | { readonly kind: "link"; readonly to: RawName };

const MAX_LINKS = 40;
const OLD_FOLDER: Occupant = { kind: "old folder" };
const NEW_FOLDER: Occupant = { kind: "new folder" };
const OTHER: Occupant = { kind: "other" };

export interface PlacementOptions {
  /** A folder of the target. */
  readonly destination: string;
  /** Otherwise folders that exist keep their owner and mode: an overlay's `tmp/` is only the way to a file. */
  readonly changesFolders?: boolean;
}

/**
 * Finds where entries go, following the target's links as the target would, so that `tar` never meets a link.
 * `tar` lags behind us, so what has been placed is remembered and not looked up. Paths here start with a slash,
 * and the root is "".
 */
export class Placement {
  readonly #occupants = new Map<RawName, Occupant>([["", OLD_FOLDER]]);
  readonly #folders = new Map<RawName, RawName>();
  readonly #root: RawName;
  readonly #destination: RawName;

  constructor(
    root: string,
    private readonly options: PlacementOptions,
  ) {
    this.#root = toRaw(root);
    this.#destination = toRaw(options.destination);
  }

  /** The entries to unpack in the root for one that `Confinement` admitted: its missing parents, and itself. */
  place(entry: Entry): Entry[] {
    const made: RawName[] = [];
    const parents = (): Entry[] => made.map((path) => plainFolder(`.${path}`));
    if (entry.type === "folder") {
      const path = this.#folder(entry.path, made);
      if (made.at(-1) === path) made.pop();
      const isOurs = this.options.changesFolders === true || this.#occupants.get(path) === NEW_FOLDER;
      return isOurs ? [...parents(), { ...entry, path: `.${path}` }] : parents();
    }
    const path = this.#leaf(entry.path, made);
    const old = this.#occupant(path);
    if (old?.kind.endsWith("folder"))
      throw conflict(`${fromRaw(path)} is a folder in the target, and cannot become a file or a link`);
    if (old?.kind === "link") this.#folders.clear();
    if (entry.type !== "hardlink") {
      this.#occupants.set(path, entry.type === "symlink" ? { kind: "link", to: linkOf(entry) } : OTHER);
      return [...parents(), { ...entry, path: `.${path}` }];
    }
    const original = this.#leaf(linkOf(entry), made);
    const occupant = this.#occupant(original);
    if (!occupant || occupant.kind.endsWith("folder"))
      throw conflict(`${fromRaw(path)} is a hard link to ${fromRaw(original)}, and there is no such file`);
    this.#occupants.set(path, occupant);
    return [...parents(), { ...entry, path: `.${path}`, link: `.${original}` }];
  }

  #leaf(name: RawName, made: RawName[]): RawName {
    const cut = name.lastIndexOf("/");
    return `${this.#folder(name.slice(0, Math.max(cut, 0)), made)}/${name.slice(cut + 1)}`;
  }

  /** Notes in `made` the folders that must be made on the way. */
  #folder(name: RawName, made: RawName[]): RawName {
    const known = this.#folders.get(name);
    if (known !== undefined) return known;
    const pending = `${this.#destination}/${name}`.split("/").reverse();
    let path = "";
    let links = 0;
    for (let part = pending.pop(); part !== undefined; part = pending.pop()) {
      if (part === "" || part === ".") continue;
      const next = part === ".." ? rawParentOf(path) : `${path}/${part}`;
      const occupant = this.#occupant(next);
      if (occupant?.kind === "link") {
        if (++links > MAX_LINKS) throw conflict(`${fromRaw(next)} leads through too many symbolic links`);
        if (occupant.to.startsWith("/")) path = "";
        pending.push(...occupant.to.split("/").reverse());
        continue;
      }
      if (occupant === OTHER) throw conflict(`${fromRaw(next)} is a file in the target, and cannot become a folder`);
      if (!occupant) made.push(next);
      this.#occupants.set(next, occupant ?? NEW_FOLDER);
      path = next;
    }
    this.#folders.set(name, path);
    return path;
  }

  #occupant(path: RawName): Occupant | undefined {
    const known = this.#occupants.get(path);
    if (known || this.#occupants.get(rawParentOf(path)) === NEW_FOLDER) return known;
    const location = Buffer.from(this.#root + path, "latin1");
    const stats = lstatSync(location, { throwIfNoEntry: false });
    if (stats?.isSymbolicLink()) return { kind: "link", to: readlinkSync(location, "latin1") };
    return stats && (stats.isDirectory() ? OLD_FOLDER : OTHER);
  }
}

function plainFolder(path: RawName): Entry {
  return { path, type: "folder", mode: 0o755, uid: 0, gid: 0, mtime: Math.floor(Date.now() / 1000), size: 0 };
}

function conflict(message: string): GharialError {
  return new GharialError("file-conflict", message);
}
