import {
  chmodSync,
  ftruncateSync,
  lchownSync,
  linkSync,
  lstatSync,
  lutimesSync,
  mkdirSync,
  readlinkSync,
  readSync,
  renameSync,
  rmdirSync,
  symlinkSync,
  unlinkSync,
  writeFileSync,
  writeSync,
} from "node:fs";
import { GharialError, hasCode } from "../../base/errors.js";
import { removeIfEmpty, withOpen } from "../../base/files.js";
import { systemCall } from "../../base/native.js";
import { MiB } from "../../base/size.js";
import { ioctl } from "../../base/syscalls.js";
import {
  childOf,
  extendedAttributes,
  inodeFlags,
  isFolder,
  locationOf,
  type Node,
  namesIn,
  nodeAt,
  parentOf,
  readablePath,
} from "../../be/files.js";
import { LOCKING_FLAGS, removeAttribute, setAttribute, writeInodeFlags } from "../../storage/attributes.js";
import { type IdMoves, movedId, NO_MOVES, withMovedAclIds } from "./ids.js";

const FICLONE = 0x40049409;
const SEEK_DATA = 3;
const SEEK_HOLE = 4;
const lseek = systemCall("long lseek(int fd, long offset, int whence)");
const mknod = systemCall("int mknod(const void *path, unsigned int mode, unsigned long device)");
let chunk: Buffer | undefined;

/**
 * Changes a tree by raw paths, and keeps owners, modes, times, flags, extended attributes, holes and hard links.
 * It never follows a link, since a zone can plant any.
 */
export class TreeWriter {
  /** The copy of each file that has several names. */
  readonly #copies = new Map<string, string>();
  /** Known to be folders, and reached through no link. */
  #folders = new Set<string>([""]);

  constructor(private readonly root: string) {}

  locate(path: string): Buffer {
    return locationOf(this.root, path === "" ? "/." : path);
  }

  /** Nothing, also if the way to it leads through a link. */
  find(path: string): Node | undefined {
    if (path === "" || !this.#folders.has(parentOf(path))) return nodeAt(this.root, path);
    const location = this.locate(path);
    const stats = lstatSync(location, { throwIfNoEntry: false });
    return stats && { location, stats };
  }

  /** Makes a folder and those above it, where they are missing. `modelOf` gives each its owner and mode. */
  makeFolders(path: string, modelOf?: (path: string) => Node | undefined): void {
    if (this.#folders.has(path)) return;
    this.makeFolders(parentOf(path), modelOf);
    const present = this.find(path);
    if (present && !isFolder(present)) {
      throw new GharialError("not-a-folder", `the update needs a folder at ${readablePath(path)}, where there is none`);
    }
    if (!present) {
      this.#unlocked(path, () => mkdirSync(this.locate(path), 0o700));
      const model = modelOf?.(path);
      if (model && isFolder(model)) this.restyle(path, model);
      else chmodSync(this.locate(path), 0o755);
    }
    this.#folders.add(path);
  }

  /** One that only root can enter. */
  makePrivateFolder(path: string): void {
    this.makeFolders(path);
    chmodSync(this.locate(path), 0o700);
  }

  /** Puts a copy of `source` in place of what is at `path`. A folder that is there keeps its content. */
  copy(path: string, source: Node, moves: IdMoves = NO_MOVES): void {
    this.makeFolders(parentOf(path));
    if (isFolder(source)) {
      if (!isFolder(this.find(path))) this.removeTree(path);
      this.makeFolders(path);
      this.restyle(path, source, moves);
      return;
    }
    this.removeTree(path);
    const inode = `${source.stats.dev}:${source.stats.ino}`;
    const earlier = this.#copies.get(inode);
    if (earlier !== undefined) {
      this.#unlocked(earlier, () => this.#unlocked(path, () => linkSync(this.locate(earlier), this.locate(path))));
      return;
    }
    this.#unlocked(path, () => makeLike(source, this.locate(path)));
    if (source.stats.nlink > 1) this.#copies.set(inode, path);
    this.#setTimes(path, source);
    this.restyle(path, source, moves);
  }

  /** Like `copy`, with all that is in a folder. `skips` leaves some of that out. */
  copyTree(path: string, source: Node, moves: IdMoves = NO_MOVES, skips?: (node: Node) => boolean): void {
    if (skips?.(source)) return;
    this.copy(path, source, moves);
    if (!isFolder(source)) return;
    for (const name of namesIn(source)) {
      const child = childOf(source, name);
      if (child) this.copyTree(`${path}/${name}`, child, moves, skips);
    }
    this.#setTimes(path, source);
  }

  write(path: string, content: Buffer, model: Node | undefined, moves: IdMoves = NO_MOVES): void {
    this.makeFolders(parentOf(path));
    // Beside the file, since that may be its own model.
    const draft = draftBeside(path);
    this.removeTree(draft);
    this.#unlocked(draft, () => writeFileSync(this.locate(draft), content, { mode: 0o600, flag: "wx" }));
    if (model) this.restyle(draft, model, moves);
    else chmodSync(this.locate(draft), 0o644);
    this.rename(draft, path);
  }

  /** In this order, because a change of owner clears set-id bits and capabilities, and a flag can forbid the rest. */
  restyle(path: string, model: Node, moves: IdMoves = NO_MOVES): void {
    const present = this.find(path);
    if (!present || present.stats.isSymbolicLink() !== model.stats.isSymbolicLink()) return;
    const { location } = present;
    const flags = inodeFlags(present);
    if (flags & LOCKING_FLAGS) writeInodeFlags(location, flags & ~LOCKING_FLAGS);
    lchownSync(location, movedId(moves.users, model.stats.uid), movedId(moves.groups, model.stats.gid));
    if (!model.stats.isSymbolicLink()) chmodSync(location, model.stats.mode & 0o7777);
    const wanted = extendedAttributes(model);
    for (const name of extendedAttributes(present).keys()) if (!wanted.has(name)) removeAttribute(location, name);
    for (const [name, value] of wanted) {
      setAttribute(location, name, name.startsWith("system.posix_acl_") ? withMovedAclIds(value, moves) : value);
    }
    const wantedFlags = inodeFlags(model);
    if (wantedFlags !== (flags & ~LOCKING_FLAGS)) writeInodeFlags(location, wantedFlags);
  }

  /** A folder stays if it is not empty. */
  remove(path: string): void {
    const present = this.find(path);
    if (!present) return;
    this.#unlocked(path, () => (isFolder(present) ? removeIfEmpty(present.location) : unlinkSync(present.location)));
    this.#folders.delete(path);
  }

  removeTree(path: string): void {
    const present = this.find(path);
    if (!present) return;
    for (const name of namesIn(present)) this.removeTree(`${path}/${name}`);
    this.#unlocked(path, () => (isFolder(present) ? rmdirSync : unlinkSync)(present.location));
    this.#folders.delete(path);
  }

  /** In one step, unless a folder is at `to`. */
  rename(from: string, to: string): void {
    this.makeFolders(parentOf(to));
    if (isFolder(this.find(to)) || isFolder(this.find(from))) this.removeTree(to);
    const moving = this.find(from);
    const flags = moving ? inodeFlags(moving) : 0;
    this.#unlocked(from, () => this.#unlocked(to, () => renameSync(this.locate(from), this.locate(to))));
    if (flags & LOCKING_FLAGS) writeInodeFlags(this.locate(to), flags);
    if (isFolder(moving)) this.#folders = new Set([""]);
  }

  #setTimes(path: string, { stats }: Node): void {
    this.#unlocked(path, () => lutimesSync(this.locate(path), stats.atimeMs / 1000, stats.mtimeMs / 1000));
  }

  /** If `chattr +i` or `+a` on a path or its folder forbids a change, it is lifted for that long. */
  #unlocked(path: string, change: () => void): void {
    try {
      change();
    } catch (error) {
      const locked = [path, parentOf(path)].flatMap((one) => {
        const node = hasCode(error, "EPERM") ? this.find(one) : undefined;
        return node && inodeFlags(node) & LOCKING_FLAGS ? [{ path: one, node, flags: inodeFlags(node) }] : [];
      });
      if (locked.length === 0) throw error;
      for (const { node, flags } of locked) writeInodeFlags(node.location, flags & ~LOCKING_FLAGS);
      try {
        change();
      } finally {
        for (const { path: one, node, flags } of locked) {
          if (this.find(one)?.stats.ino === node.stats.ino) writeInodeFlags(node.location, flags);
        }
      }
    }
  }
}

export function draftBeside(path: string, number: number = 0): string {
  return `${parentOf(path)}/.gharial-draft-${number}`;
}

function makeLike(source: Node, location: Buffer): void {
  const { stats } = source;
  if (stats.isSymbolicLink()) symlinkSync(readlinkSync(source.location, "buffer"), location);
  else if (stats.isFile()) copyFile(source, location);
  else mknod(Buffer.concat([location, Buffer.alloc(1)]), stats.mode, stats.rdev);
}

/** Makes a new, private file with the same content and holes. Where the file system can, the two share their blocks. */
function copyFile(source: Node, target: Buffer): void {
  withOpen(source.location, "r", (from) =>
    withOpen(target, "wx", (to) => {
      writeInodeFlags(target, inodeFlags(source) & ~LOCKING_FLAGS);
      if (source.stats.size > 0 && !shareBlocks(from, to)) copyData(from, to, source.stats.size);
    }),
  );
}

function shareBlocks(from: number, to: number): boolean {
  try {
    ioctl(to, FICLONE, from);
    return true;
  } catch (error) {
    if (hasCode(error, "EXDEV", "EINVAL", "ENOTSUP", "ENOTTY", "ENOSYS", "EAGAIN")) return false;
    throw error;
  }
}

function copyData(from: number, to: number, size: number): void {
  chunk ??= Buffer.allocUnsafe(MiB);
  ftruncateSync(to, size);
  for (let at = nextData(from, 0); at !== undefined; at = nextData(from, at)) {
    const end = lseek(from, at, SEEK_HOLE);
    while (at < end) {
      const count = readSync(from, chunk, 0, Math.min(chunk.length, end - at), at);
      if (count === 0) return;
      at += writeSync(to, chunk, 0, count, at);
    }
  }
}

function nextData(fd: number, offset: number): number | undefined {
  try {
    return lseek(fd, offset, SEEK_DATA);
  } catch (error) {
    if (hasCode(error, "ENXIO")) return undefined;
    throw error;
  }
}
