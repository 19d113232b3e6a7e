import { GharialError } from "../../base/errors.js";
import { despiteLock, getTextAttribute, setAttribute } from "../attributes.js";
import type { Facts } from "../pool.js";
import { identifySubvolume } from "./ioctl.js";

/** What marks a subvolume as ours: one extended attribute on its top folder, so that it changes in one step. */
export interface Tag {
  /** Outlasts renaming and rollback. A dataset's snapshots are filed under it. */
  readonly key: string;
  /** In milliseconds. */
  readonly created: number;
  readonly facts: Facts;
  /** The subvolume uuid of the snapshot that it was cloned from. */
  readonly origin?: string;
  readonly mountpoint?: string;
  /** On a snapshot that was received: the subvolume uuid of the one that was sent. */
  readonly source?: string;
}

interface StoredTag extends Tag {
  readonly format: number;
  /** A snapshot that someone makes by hand inherits the attribute, but not this uuid, and so is not ours. */
  readonly subvolume: string;
}

const ATTRIBUTE = "trusted.gharial";
const FORMAT = 1;

export function readTag(path: string, subvolume: string): Tag | undefined {
  const tag = parse(getTextAttribute(path, ATTRIBUTE));
  if (tag?.subvolume !== subvolume) return undefined;
  if (tag.format <= FORMAT) return tag;
  throw new GharialError("newer-format", `the pool holds a dataset in format ${tag.format}, from a newer Gharial`, {
    hint: `This one reads format ${FORMAT}. Use the newer one, from the boot environment that has it.`,
  });
}

export function writeTag(path: string, tag: Tag): void {
  const stored: StoredTag = { ...tag, format: FORMAT, subvolume: identifySubvolume(path).uuid };
  despiteLock(path, () => setAttribute(path, ATTRIBUTE, JSON.stringify(stored)));
}

function parse(text: string | undefined): StoredTag | undefined {
  try {
    return text === undefined ? undefined : (JSON.parse(text) as StoredTag);
  } catch {
    return undefined;
  }
}
