// Without quotas btrfs does not know how much a subvolume holds, so we add up its extents. Each part of a tree
// bears the transaction that wrote it, which lets the kernel pass over all that a clone still shares.
import { join } from "node:path";
import * as z from "zod/mini";
import { hasCode } from "../../base/errors.js";
import { readIfPresent, withOpen, writeFileAtomic } from "../../base/files.js";
import { isJsonObject, tryParseJson } from "../../base/json.js";
import { readNumber } from "../../block/bytes.js";
import type { SpaceOptions } from "../pool.js";
import type { Catalog, Entry } from "./catalog.js";
import { type ItemVisitor, type Key, LAST, searchTree } from "./ioctl.js";
import type { Subvolume } from "./subvolumes.js";

/** A subvolume, and the first transaction whose data counts as its own. */
interface Subject {
  readonly subvolume: Subvolume;
  readonly since: number;
}

interface Figure {
  /** Says which state of the subvolume `bytes` belongs to. */
  readonly stamp: string;
  readonly bytes: number;
  /** A count that ran out of time, for the next call to go on with. */
  readonly unfinished?: { readonly stamp: string; readonly bytes: number; readonly from: readonly string[] };
}

/** By subvolume uuid. */
type Figures = Record<string, Figure | undefined>;

/** Only the top is checked, since a pool can have thousands of subvolumes. */
const figuresSchema = z.custom<Figures>(isJsonObject);
const CACHE = ".space-cache-1.json";
/** For bringing figures up to date, and for those that have never been counted to the end. */
const REFRESH_MS = 40;
const FIRST_COUNT_MS = 1000;
const EXTENT_DATA = 108;
const END: Key = [LAST - 256n, EXTENT_DATA, LAST];

/** Offsets in `struct btrfs_file_extent_item`. */
const EXTENT = { generation: 0, fullSize: 8, type: 20, address: 21, diskSize: 29, usedSize: 45 };
const INLINE = 0;

/** Unless `exact`, it stops counting when its time is up, and answers for the rest with what it has. */
export function measureSpace(
  top: string,
  catalog: Catalog,
  names: readonly string[],
  { exact = false, onIncomplete }: SpaceOptions,
): Map<string, number> {
  const subjects = findSubjects(catalog);
  const figures: Figures = tryParseJson(readIfPresent(join(top, CACHE)), figuresSchema) ?? {};
  const isStale = (subject: Subject): boolean => figures[subject.subvolume.uuid]?.stamp !== stampOf(subject);
  const stale = names
    .flatMap((name) => subjects.get(name) ?? [])
    .filter(isStale)
    // The newest are the quickest to count, and the likeliest to have no figure yet.
    .sort((a, b) => b.since - a.since);
  const start = Date.now();
  withOpen(top, "r", (fd) => {
    for (const subject of stale) {
      const last = figures[subject.subvolume.uuid];
      const budget = hasSameStart(last?.stamp, subject) ? REFRESH_MS : FIRST_COUNT_MS;
      const deadline = exact ? Infinity : start + budget;
      if (Date.now() <= deadline)
        figures[subject.subvolume.uuid] = count(fd, subject, exact ? undefined : last, deadline);
    }
  });
  if (stale.length > 0) writeCache(top, figures, subjects);
  const space = new Map<string, number>();
  for (const name of names) {
    const subject = subjects.get(name);
    if (subject && isStale(subject)) onIncomplete?.(name);
    space.set(name, (subject && figures[subject.subvolume.uuid])?.bytes ?? 0);
  }
  return space;
}

/** A dataset is counted from its origin on, and a snapshot from the one before it. */
function findSubjects({ datasets, snapshots }: Catalog): Map<string, Subject> {
  const subjects = new Map<string, Subject>();
  const add = ({ name, subvolume, children }: Entry, since: number): void => {
    subjects.set(name, { subvolume, since });
    for (const child of children) subjects.set(`${name}/${child.path}`, { subvolume: child, since });
  };
  const after = ({ subvolume, children }: Entry): number =>
    Math.max(subvolume.born, ...children.map(({ born }) => born)) + 1;
  const origins = new Map<string | undefined, number>(snapshots.map((entry) => [entry.subvolume.uuid, after(entry)]));
  const starts = new Map<string, number>();
  for (const entry of datasets) {
    const since = origins.get(entry.tag.origin) ?? 0;
    starts.set(entry.tag.key, since);
    add(entry, since);
  }
  for (const entry of snapshots) {
    add(entry, starts.get(entry.tag.key) ?? 0);
    starts.set(entry.tag.key, after(entry));
  }
  return subjects;
}

function stampOf({ subvolume, since }: Subject): string {
  return `${since}-${subvolume.changed}`;
}

/** A dataset whose origin is destroyed is counted from another transaction on, which makes its old figure useless. */
function hasSameStart(stamp: string | undefined, { since }: Subject): boolean {
  return stamp?.startsWith(`${since}-`) ?? false;
}

function count(fd: number, subject: Subject, last: Figure | undefined, deadline: number): Figure {
  const { subvolume, since } = subject;
  const resumed = hasSameStart(last?.unfinished?.stamp, subject) ? last?.unfinished : undefined;
  const begun = resumed ?? { stamp: stampOf(subject), bytes: 0, from: [] };
  const [object = "256", type = "0", offset = "0"] = begun.from;
  let from: Key | undefined = [BigInt(object), Number(type), BigInt(offset)];
  let { bytes } = begun;
  const add: ItemVisitor = (item, { type: itemType, at }) => {
    if (itemType === EXTENT_DATA && readNumber(item, at + EXTENT.generation) >= since) bytes += extentSize(item, at);
  };
  try {
    do from = searchTree(fd, { tree: subvolume.id, from, to: END, since }, add);
    while (from && Date.now() <= deadline);
  } catch (error) {
    // Another command has just destroyed it.
    if (hasCode(error, "ENOENT")) return { stamp: "", bytes: 0 };
    throw error;
  }
  if (!from) return { stamp: begun.stamp, bytes };
  const unfinished = { stamp: begun.stamp, bytes, from: from.map(String) };
  if (last && hasSameStart(last.stamp, subject)) return { ...last, bytes: Math.max(last.bytes, bytes), unfinished };
  return { stamp: "", bytes, unfinished };
}

/** What the file's part of an extent takes on disk, after compression. A hole has no address. */
function extentSize(item: Buffer, at: number): number {
  const field = (offset: number): number => readNumber(item, at + offset);
  if (item[at + EXTENT.type] === INLINE) return field(EXTENT.fullSize);
  if (field(EXTENT.address) === 0) return 0;
  return Math.round(field(EXTENT.diskSize) * (field(EXTENT.usedSize) / field(EXTENT.fullSize)));
}

function writeCache(top: string, figures: Figures, subjects: Map<string, Subject>): void {
  const living = [...subjects.values()].map(({ subvolume: { uuid } }) => [uuid, figures[uuid]] as const);
  try {
    writeFileAtomic(join(top, CACHE), JSON.stringify(Object.fromEntries(living)), { sync: false });
  } catch (error) {
    // A full or read-only pool must still be listed.
    if (!hasCode(error, "ENOSPC", "EROFS")) throw error;
  }
}
