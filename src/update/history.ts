// Each update leaves a copy of the settings that it changed, from before and after. A rollback undoes just those
// changes, whichever boot environments in between are gone.
import * as z from "zod/mini";
import { isWithin } from "../base/files.js";
import { StoredFormat } from "../base/json.js";
import { Tree } from "../base/tree.js";
import { isFolder, isSame, namesIn, nodeAt, parentOf } from "../be/files.js";
import type { Classifier } from "./kinds/classifier.js";
import { TreeWriter } from "./merge/writer.js";
import { CONFLICTS, HISTORY } from "./paths.js";

const entrySchema = z.object({
  /** Orders the entries, even where the clock does not. */
  number: z.number(),
  /** In milliseconds. */
  time: z.number(),
  /** The settings that changed, raw and parents first. */
  paths: z.array(z.string()),
  /** The folders of data that it migrated. */
  migrated: z.readonly(z.array(z.string())),
});

/** `uuid` is that of the boot environment that the update made. */
export type HistoryEntry = z.infer<typeof entrySchema> & { readonly uuid: string };

const FILE = "entry.json";
const ENTRY = new StoredFormat({ name: "the history of an update", version: 1, schema: entrySchema });

/** Oldest first. */
export function readHistory(root: string): HistoryEntry[] {
  const entries = namesIn(nodeAt(root, HISTORY)).flatMap((uuid) => {
    const entry = ENTRY.read(`${HISTORY}/${uuid}/${FILE}`, new Tree(root));
    return entry ? [{ ...entry, uuid }] : [];
  });
  return entries.sort((a, b) => a.number - b.number);
}

/** The updates that the system at `today` has had, and that at `older` has not. Oldest first. */
export function updatesSince(older: string, today: string): HistoryEntry[] {
  const known = readHistory(older).map(({ uuid }) => uuid);
  return readHistory(today).filter(({ uuid }) => !known.includes(uuid));
}

/** The tops of the two trees that have an entry's settings. Nothing, if a zone has put links there. */
export function historyTrees(root: string, { uuid }: HistoryEntry): { before: string; after: string } | undefined {
  const folder = `${HISTORY}/${uuid}`;
  const isSound = ["before", "after"].every((side) => isFolder(nodeAt(root, `${folder}/${side}`)));
  return isSound ? { before: `${root}${folder}/before`, after: `${root}${folder}/after` } : undefined;
}

export interface NewEntry extends Pick<HistoryEntry, "uuid" | "migrated"> {
  /** Every setting that may have changed is among them. */
  readonly candidates: readonly string[];
  /** When the oldest boot environment was made. An entry from before that undoes nothing that one of them lacks. */
  readonly oldest: Date;
}

/** Adds to the history of the system at `after`. */
export function addToHistory(before: string, after: string, classifier: Classifier, entry: NewEntry): void {
  const { uuid, migrated, candidates, oldest } = entry;
  const paths = [...new Set(candidates)].sort().filter((path) => {
    if (isWithin(path, CONFLICTS) || classifier.kindOf(path) !== "settings") return false;
    return !isSame(nodeAt(before, path), nodeAt(after, path));
  });
  const writer = new TreeWriter(after);
  const earlier = readHistory(after);
  for (const old of earlier) {
    if (old.uuid === uuid || old.time < oldest.getTime()) writer.removeTree(`${HISTORY}/${old.uuid}`);
  }
  writer.makePrivateFolder(HISTORY);
  for (const [side, root] of Object.entries({ before, after })) {
    const top = `${HISTORY}/${uuid}/${side}`;
    writer.makeFolders(top);
    for (const path of paths) {
      const node = nodeAt(root, path);
      if (!node) continue;
      writer.makeFolders(top + parentOf(path), (folder) => nodeAt(root, folder.slice(top.length)));
      writer.copy(top + path, node);
    }
  }
  const number = (earlier.at(-1)?.number ?? 0) + 1;
  const text = ENTRY.stringify({ number, time: Date.now(), paths, migrated });
  writer.write(`${HISTORY}/${uuid}/${FILE}`, Buffer.from(text), undefined);
}
