import { hasCode } from "../../base/errors.js";
import { withOpen } from "../../base/files.js";
import { readNumber, readUuid } from "../../block/bytes.js";
import { folderPath, type ItemVisitor, type Key, LAST, type Search, searchTree } from "./ioctl.js";

export interface Subvolume {
  readonly id: number;
  readonly uuid: string;
  /** From the top of the subvolume that it was asked for under. */
  readonly path: string;
  /** 0 directly beneath that subvolume. */
  readonly level: number;
  /** In milliseconds. */
  readonly created: number;
  /** The transactions in which it was made and last changed. */
  readonly born: number;
  readonly changed: number;
}

interface Link {
  readonly id: number;
  readonly folder: number;
  readonly name: string;
}

export const TOP_LEVEL = 5;
const ROOT_TREE = 1;
const FIRST_ID = 256;
const ROOT_ITEM = 132;
const ROOT_BACKREF = 144;
const ROOT_REF = 156;

/** Offsets in `struct btrfs_root_item` and `struct btrfs_root_ref`. */
const ITEM = { uuid: 247, changed: 295, born: 303, created: 339 };
const REF = { folder: 0, nameLength: 16, name: 18 };

/** Stands for folders whose path is longer than the kernel can give. No real path has two slashes in a row. */
const TOO_DEEP = "...//";
/** Of the 4,096 bytes that a path may have, the rest is for the dataset's own. */
const LONGEST_PATH = 3800;

/** Why we cannot reach a subvolume by its path, if that is so. Any user can make such a one in their home. */
export function pathProblem({ path }: Subvolume): string | undefined {
  if (path.includes(TOO_DEEP) || Buffer.byteLength(path) > LONGEST_PATH) return "is too long";
  return path.includes("\uFFFD") ? "is not UTF-8" : undefined;
}

/** Nothing, if the folder has been deleted meanwhile. Container engines do that all the time. */
function lookUpFolder(fd: number, subvolume: number, inode: number): string | undefined {
  try {
    return folderPath(fd, subvolume, inode);
  } catch (error) {
    if (hasCode(error, "ENOENT")) return undefined;
    if (hasCode(error, "ENAMETOOLONG")) return TOO_DEEP;
    throw error;
  }
}

/** Much cheaper than the whole table, which most datasets thus do without. */
export function hasChildren(path: string, id: number): boolean {
  const search: Search = { tree: ROOT_TREE, from: [BigInt(id), ROOT_REF, 0n], to: [BigInt(id), ROOT_REF, LAST] };
  return withOpen(path, "r", (fd) => searchTree(fd, search, () => undefined)) !== undefined;
}

/** All the subvolumes of a file system at one moment, read in one sweep. */
export class SubvolumeTable {
  readonly #top: string;
  readonly #items = new Map<number, Omit<Subvolume, "path" | "level">>();
  readonly #links = new Map<number, Link[]>();

  constructor(top: string) {
    this.#top = top;
    withOpen(top, "r", (fd) => {
      const to: Key = [LAST - 256n, ROOT_BACKREF, LAST];
      let from: Key | undefined = [BigInt(FIRST_ID), ROOT_ITEM, 0n];
      while (from) from = searchTree(fd, { tree: ROOT_TREE, from, to }, this.#note);
    });
  }

  /** The subvolumes directly inside one, oldest first. */
  inside(parent: number): Subvolume[] {
    const links = this.#links.get(parent);
    if (!links) return [];
    const folders = new Map<number, string | undefined>();
    return withOpen(this.#top, "r", (fd) =>
      links.flatMap(({ id, folder, name }) => {
        const item = this.#items.get(id);
        const prefix = folders.get(folder) ?? lookUpFolder(fd, parent, folder);
        folders.set(folder, prefix);
        return item && prefix !== undefined ? [{ ...item, path: prefix + name, level: 0 }] : [];
      }),
    );
  }

  /** The subvolumes at any depth inside one, parents first. */
  beneath(parent: number): Subvolume[] {
    return this.inside(parent).flatMap((child) => [
      child,
      ...this.beneath(child.id).map((inner) => ({
        ...inner,
        path: `${child.path}/${inner.path}`,
        level: inner.level + 1,
      })),
    ]);
  }

  readonly #note: ItemVisitor = (bytes, { object: id, type, offset: parent, at }) => {
    if (type === ROOT_ITEM) {
      this.#items.set(id, {
        id,
        uuid: readUuid(bytes, at + ITEM.uuid),
        created: readNumber(bytes, at + ITEM.created) * 1000,
        born: readNumber(bytes, at + ITEM.born),
        changed: readNumber(bytes, at + ITEM.changed),
      });
    } else if (type === ROOT_BACKREF) {
      const name = bytes.toString("utf8", at + REF.name, at + REF.name + bytes.readUInt16LE(at + REF.nameLength));
      const siblings = this.#links.get(parent) ?? [];
      siblings.push({ id, name, folder: readNumber(bytes, at + REF.folder) });
      this.#links.set(parent, siblings);
    }
  };
}
