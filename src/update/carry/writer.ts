import {
  chmodSync,
  constants,
  copyFileSync,
  lchownSync,
  linkSync,
  lstatSync,
  lutimesSync,
  mkdirSync,
  readlinkSync,
  renameSync,
  rmdirSync,
  symlinkSync,
  unlinkSync,
  writeFileSync,
} from "node:fs";
import { dirname } from "node:path";
import { systemCall } from "../../base/native.js";
import { Tree } from "../../base/tree.js";
import { childOf, extendedAttributes, locationOf, type Node, namesIn } from "../../be/files.js";
import { removeAttribute, setAttribute } from "../../storage/xattr.js";
import { CONFLICTS } from "../paths.js";

const mknod = systemCall("int mknod(const void *path, unsigned int mode, unsigned long device)");
const DRAFT = ".gharial-draft";

/** Changes a tree by raw paths, and keeps owners, modes, times, extended attributes and hard links. */
export class TreeWriter {
  /** The copy of each file that has several names. */
  readonly #copies = new Map<string, Buffer>();

  constructor(private readonly root: string) {}

  locate(path: string): Buffer {
    return locationOf(this.root, path);
  }

  /** Puts a copy of `source`, with all that is in it, in place of whatever is at `path`. Without one, only removes. */
  replace(path: string, source: Node | undefined): void {
    const location = this.locate(path);
    removeTree(location);
    if (!source) return;
    const { dev, ino, nlink } = source.stats;
    const earlier = this.#copies.get(`${dev}:${ino}`);
    if (earlier) {
      linkSync(earlier, location);
      return;
    }
    makeLike(source, location);
    for (const name of namesIn(source)) this.replace(`${path}/${name}`, childOf(source, name));
    if (nlink > 1 && !source.stats.isDirectory()) this.#copies.set(`${dev}:${ino}`, location);
    this.copyAttributes(path, source);
  }

  /** Only for a path that is no folder now. */
  replaceInOneStep(path: string, source: Node): void {
    const draft = `${dirname(path)}/${DRAFT}`;
    new TreeWriter(this.root).replace(draft, source);
    renameSync(this.locate(draft), this.locate(path));
  }

  /** Replaces a file in one step. `content` is its bytes, or a file that has them. */
  write(path: string, content: Buffer | Node, model: Node): void {
    const draft = `${dirname(path)}/${DRAFT}`;
    removeTree(this.locate(draft));
    if (Buffer.isBuffer(content)) writeFileSync(this.locate(draft), content, { mode: 0o600 });
    else makeLike(content, this.locate(draft));
    setOwnerAndMode(this.locate(draft), model);
    renameSync(this.locate(draft), this.locate(path));
  }

  copyAttributes(path: string, model: Node): void {
    setOwnerAndMode(this.locate(path), model);
    lutimesSync(this.locate(path), model.stats.atimeMs / 1000, model.stats.mtimeMs / 1000);
  }

  /** Keeps the losing side of a conflict where no program will take it for configuration. */
  setAside(path: string, loser: Node | undefined): void {
    const tree = new Tree(this.root);
    const aside = new TreeWriter(tree.makeFolder(CONFLICTS, 0o700));
    aside.#makeFolders(dirname(path));
    const place = loser ? path : `${path}.removed`;
    // A zone may have put a link there.
    aside.replace(place, loser);
    if (!loser) writeFileSync(aside.locate(place), "", { flag: "wx" });
  }

  /** A merge that was cut short may have left a link there, which must not be written through. */
  restoreFolder(path: string, original: Node): void {
    if (!lstatSync(this.locate(path), { throwIfNoEntry: false })?.isDirectory()) this.replace(path, original);
  }

  /** An earlier conflict may have left a file or link where a folder is needed. */
  #makeFolders(path: string): void {
    if (path === "/") return;
    this.#makeFolders(dirname(path));
    if (lstatSync(this.locate(path), { throwIfNoEntry: false })?.isDirectory()) return;
    removeTree(this.locate(path));
    mkdirSync(this.locate(path));
  }
}

export function removeTree(location: Buffer): void {
  const stats = lstatSync(location, { throwIfNoEntry: false });
  if (!stats) return;
  for (const name of namesIn({ location, stats })) {
    removeTree(Buffer.concat([location, Buffer.from(`/${name}`, "latin1")]));
  }
  if (stats.isDirectory()) rmdirSync(location);
  else unlinkSync(location);
}

function makeLike({ location: source, stats }: Node, location: Buffer): void {
  if (stats.isDirectory()) mkdirSync(location, 0o700);
  else if (stats.isSymbolicLink()) symlinkSync(readlinkSync(source, "buffer"), location);
  else if (stats.isFile()) copyFileSync(source, location, constants.COPYFILE_FICLONE);
  else mknod(Buffer.concat([location, Buffer.alloc(1)]), stats.mode, stats.rdev);
}

/** In this order, because a change of owner clears set-id bits and capabilities. */
export function setOwnerAndMode(location: Buffer, model: Node): void {
  const { stats } = model;
  const wanted = extendedAttributes(model);
  lchownSync(location, stats.uid, stats.gid);
  if (!stats.isSymbolicLink()) chmodSync(location, stats.mode & 0o7777);
  for (const name of extendedAttributes({ location, stats }).keys()) {
    if (!wanted.has(name)) removeAttribute(location, name);
  }
  for (const [name, value] of wanted) setAttribute(location, name, value);
}
