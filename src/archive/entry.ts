import { InputError } from "../base/errors.js";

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

export function toRaw(text: string): RawName {
  return Buffer.from(text).toString("latin1");
}

export function fromRaw(name: RawName): string {
  return Buffer.from(name, "latin1").toString();
}

export function damaged(reason: string): InputError {
  return new InputError("bad-archive", reason);
}
