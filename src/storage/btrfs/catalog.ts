import { join } from "node:path";
import * as z from "zod/mini";
import { GharialError, unlessMissing } from "../../base/errors.js";
import { isJsonObject, jsonObject, StoredFormat, tryParseJson } from "../../base/json.js";
import { despiteLock, getAttribute, setAttribute } from "../attributes.js";
import { type Child, type Dataset, type Facts, type Inventory, type Snapshot, splitSnapshotName } from "../pool.js";
import { identifySubvolume } from "./ioctl.js";
import { type Subvolume, SubvolumeTable, TOP_LEVEL } from "./subvolumes.js";

/** Holds each snapshot as `KEY@NAME`, so that renaming a dataset is one step. */
export const SNAPSHOTS = "snapshots";

/** Starts the name of a subvolume that is being made or destroyed. */
export const DRAFT = ".gharial-draft-";

/** A dataset or snapshot of ours, as btrfs has it. */
export interface Entry {
  readonly name: string;
  readonly tag: Tag;
  readonly subvolume: Subvolume;
  readonly children: readonly Subvolume[];
}

export interface Catalog {
  readonly datasets: readonly Entry[];
  readonly snapshots: readonly Entry[];
  readonly drafts: readonly Subvolume[];
}

/** `known` has the tags that cannot have changed, by subvolume uuid, and gains those that are read. */
export function readCatalog(top: string, known: Map<string, Tag> = new Map()): Catalog {
  const table = new SubvolumeTable(top);
  const entries: Entry[] = [];
  const drafts: Subvolume[] = [];
  for (const subvolume of table.inside(TOP_LEVEL)) {
    const { id, path, uuid } = subvolume;
    if (path.includes(DRAFT)) {
      drafts.push(subvolume);
      continue;
    }
    const tag = known.get(uuid) ?? readTag(top + path, uuid);
    if (!tag) continue;
    known.set(uuid, tag);
    entries.push({ name: path, tag, subvolume, children: table.beneath(id) });
  }
  entries.sort((a, b) => a.tag.created - b.tag.created);

  const isSnapshot = ({ name }: Entry): boolean => name.startsWith(`${SNAPSHOTS}/`);
  const datasets = entries.filter((entry) => !isSnapshot(entry));
  const owners = new Map(datasets.map(({ tag, name }) => [tag.key, name]));
  const snapshots = entries.filter(isSnapshot).flatMap((entry) => {
    const owner = owners.get(entry.tag.key);
    return owner === undefined ? [] : [{ ...entry, name: owner + entry.name.slice(entry.name.indexOf("@")) }];
  });
  return { datasets, snapshots, drafts };
}

export function toInventory({ datasets, snapshots, drafts }: Catalog): Inventory {
  const snapshotNames = new Map<string | undefined, string>(
    snapshots.map(({ subvolume, name }) => [subvolume.uuid, name]),
  );
  const common = ({ name, tag, children }: Entry): Omit<Snapshot, "dataset"> => ({
    name,
    created: new Date(tag.created),
    facts: tag.facts,
    children: children.map(({ path, created }): Child => ({ path, created: new Date(created) })),
  });
  return {
    hasLeftovers: drafts.length > 0,
    datasets: datasets.map(
      (entry): Dataset => ({
        ...common(entry),
        origin: snapshotNames.get(entry.tag.origin),
        mountpoint: entry.tag.mountpoint,
      }),
    ),
    snapshots: snapshots.map((entry) => ({ ...common(entry), dataset: splitSnapshotName(entry.name)[0] })),
  };
}

/** Finds one dataset or snapshot of ours, without reading the others. */
export function locate(top: string, name: string): { path: string; uuid: string; tag: Tag } {
  const [dataset, snapshot] = splitSnapshotName(name);
  const path = snapshot === undefined ? join(top, name) : snapshotPath(top, locate(top, dataset).tag, snapshot);
  const uuid = unlessMissing(() => identifySubvolume(path).uuid);
  const tag = uuid === undefined ? undefined : readTag(path, uuid);
  if (tag && uuid !== undefined) return { path, uuid, tag };
  throw new GharialError("no-such-dataset", `the pool has no ${name} that Gharial made`);
}

export function snapshotPath(top: string, { key }: Tag, snapshot: string): string {
  return join(top, SNAPSHOTS, `${key}@${snapshot}`);
}

/** What marks a subvolume as ours: one extended attribute on its top folder, so that it changes in one step. */
export type Tag = z.infer<typeof tagSchema>;

const tagSchema = z.object({
  /** Outlasts renaming and rollback. A dataset's snapshots are filed under it. */
  key: z.string(),
  /** In milliseconds. */
  created: z.number(),
  facts: z.custom<Facts>(isJsonObject),
  /** The subvolume uuid of the snapshot that it was cloned from. */
  origin: z.optional(z.string()),
  mountpoint: z.optional(z.string()),
  /** On a snapshot that was received: the subvolume uuid of the one that was sent. */
  source: z.optional(z.string()),
});

const ATTRIBUTE = "trusted.gharial";
const VERSION = 1;

/** A snapshot that someone makes by hand inherits the attribute, but is not its `subvolume`, and so is not ours. */
const STORED_TAG = new StoredFormat<Tag & { readonly subvolume: string }>({
  name: "the tag of a dataset",
  version: VERSION,
  versionMember: "format",
  schema: z.looseObject({ ...tagSchema.shape, subvolume: z.string() }),
  newer: (_file, version) =>
    new GharialError("newer-format", `the pool holds a dataset in format ${version}, from a newer Gharial`, {
      hint: `This one reads format ${VERSION}. Use the newer one, from the boot environment that has it.`,
    }),
});

export function readTag(path: string, subvolume: string): Tag | undefined {
  const stored = tryParseJson(getAttribute(path, ATTRIBUTE)?.toString(), jsonObject);
  return stored?.subvolume === subvolume ? STORED_TAG.decode(stored, path) : undefined;
}

export function writeTag(path: string, tag: Tag): void {
  const text = STORED_TAG.stringify({ ...tag, subvolume: identifySubvolume(path).uuid });
  despiteLock(path, () => setAttribute(path, ATTRIBUTE, text));
}
