// The entries of an archive of any format, and the check that keeps them inside their destination.
import { InputError } from "../base/errors.js";
import { required } from "../base/parse.js";

export type EntryType = "file" | "folder" | "symlink" | "hardlink" | "character" | "block" | "fifo";

/** A file's name need not be UTF-8, so names are strings of bytes: one character for each. */
export type RawName = string;

export type PaxRecord = readonly [key: string, value: RawName];

/** One thing to be made in the target, whatever it comes from. */
export interface Entry {
  readonly path: RawName;
  readonly type: EntryType;
  readonly mode: number;
  readonly uid: number;
  readonly gid: number;
  /** In seconds. */
  readonly mtime: number;
  readonly link?: RawName;
  readonly device?: readonly [major: number, minor: number];
  /** Extended attributes, ACLs, the map of a sparse file and the exact time, as pax spells them. */
  readonly records?: readonly PaxRecord[];
  /** Of the content. */
  readonly size: number;
  /** It can be read once, and only before the next entry is asked for. */
  readonly content?: () => AsyncIterable<Buffer>;
}

/** What a symbolic or hard link leads to. */
export function linkOf({ link }: Entry): RawName {
  return required(link, "the target of a link");
}

/** Of a path with no slash at its end. The parent of a topmost name is "". */
export function rawParentOf(path: RawName): RawName {
  return path.slice(0, Math.max(path.lastIndexOf("/"), 0));
}

export function toRaw(text: string): RawName {
  return Buffer.from(text).toString("latin1");
}

export function fromRaw(name: RawName): string {
  return Buffer.from(name, "latin1").toString();
}

export function damaged(reason: string): InputError {
  return new InputError("bad-archive", reason);
}

/** Refuses the entries of one archive that would lead outside the folder that it is unpacked in. */
export class Confinement {
  readonly #links = new Set<RawName>();

  /** The entry with its names in plain form: no "." and no slash at either end. The folder itself is "". */
  admit(entry: Entry): Entry {
    const path = this.#plain(entry.path, entry, entry.type === "folder");
    if (path === "" && entry.type !== "folder") throw outside(entry, "it would replace the destination");
    const original = entry.type === "hardlink" ? this.#plain(linkOf(entry), entry, false) : undefined;
    if (entry.type === "symlink" || (original !== undefined && this.#links.has(original))) this.#links.add(path);
    return { ...entry, path, link: original ?? entry.link };
  }

  #plain(name: RawName, entry: Entry, followsLast: boolean): RawName {
    const subject = name === entry.path ? "its name" : `its link to ${fromRaw(name)}`;
    if (name.startsWith("/")) throw outside(entry, `${subject} is absolute`);
    if (name.includes("\0")) throw outside(entry, `${subject} has a zero byte`);
    let path = "";
    for (const part of name.split("/")) {
      if (part === "" || part === ".") continue;
      if (part === "..") throw outside(entry, `${subject} has ".."`);
      if (this.#links.has(path)) throw throughLink(entry, path);
      path = path === "" ? part : `${path}/${part}`;
    }
    if (followsLast && this.#links.has(path)) throw throughLink(entry, path);
    return path;
  }
}

function throughLink(entry: Entry, link: RawName): InputError {
  return outside(entry, `it goes through ${fromRaw(link)}, a symbolic link from the same source`);
}

function outside({ path }: Entry, reason: string): InputError {
  return new InputError("path-escape", `the entry ${fromRaw(path)} could lead outside the target: ${reason}`);
}
