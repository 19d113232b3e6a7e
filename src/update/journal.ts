// While an update is made, we note who wrote to each service's data. Its first boot then knows what to run again.
import * as z from "zod/mini";
import { isWithin } from "../base/files.js";
import { StoredFormat } from "../base/json.js";
import type { Tree } from "../base/tree.js";
import { type Node, nodeAt, parentOf } from "../be/files.js";
import { type Classifier, readGenerated } from "./kinds/classifier.js";
import { SOFTWARE_TREES } from "./kinds/rules.js";
import type { Period, Script } from "./managers/manager.js";
import { GENERATED, JOURNAL } from "./paths.js";

export interface Writers {
  readonly scripts: readonly Script[];
  /** The user's command wrote there too, outside any package manager. That cannot be done again. */
  readonly byCommand: boolean;
}

/** Its paths are raw. */
export interface Journal {
  /** By the folder of the data. */
  readonly writers: Readonly<Record<string, Writers>>;
  /** The settings that scripts made, with the packages that may have made each. */
  readonly madeSettings: Readonly<Record<string, readonly string[]>>;
}

const scriptSchema = z.looseObject({ package: z.string(), name: z.enum(["preinst", "postinst"]) });
const FORMAT = new StoredFormat<Journal>({
  name: "the journal of an update",
  version: 1,
  schema: z.object({
    writers: z.record(z.string(), z.looseObject({ scripts: z.array(scriptSchema), byCommand: z.boolean() })),
    madeSettings: z.record(z.string(), z.array(z.string())),
  }),
});

export function readJournal(system: Tree): Journal {
  return FORMAT.read(JOURNAL, system) ?? { writers: {}, madeSettings: {} };
}

/** A change that an update made. `path` is where the booted system will have it. */
export interface Write {
  readonly path: string;
  readonly isNew: boolean;
  /** Nothing, if it was removed. */
  readonly node: Node | undefined;
  /** In milliseconds. */
  readonly time: number;
}

/** A removal is as old as the last change to its folder. */
export function writeAt(before: string, after: string, path: string): Write {
  const node = nodeAt(after, path);
  let stamped = node;
  for (let folder = path; !stamped; stamped = nodeAt(after, folder)) folder = parentOf(folder);
  return { path, node, isNew: nodeAt(before, path) === undefined, time: stamped.stats.ctimeMs };
}

/** Adds to the journal of `system`, which already has the notes of any update that this one builds on. */
export function noteWriters(
  system: Tree,
  classifier: Classifier,
  writes: Iterable<Write>,
  periods: readonly Period[],
): void {
  const earlier = readJournal(system);
  const writers = new Map(Object.entries(earlier.writers));
  const madeSettings = new Map(Object.entries(earlier.madeSettings));
  const generated = new Set(readGenerated(system));
  const knownGenerated = generated.size;
  const liesAmongSoftware = (path: string): boolean =>
    SOFTWARE_TREES.test(path) &&
    classifier.classify(path).basis === "default" &&
    (classifier.isOwned(parentOf(path)) || generated.has(parentOf(path)));
  for (const { path, node, isNew, time } of writes) {
    const kind = classifier.kindOf(path, node);
    if (kind === "software" || classifier.isOwned(path)) continue;
    const during = periods.filter(({ from, to }) => from <= time && time <= to);
    const scripts = during.flatMap(({ script }) => script ?? []);
    if (kind === "settings") {
      if (isNew && scripts.length > 0 && isWithin(path, "/etc"))
        madeSettings.set(path, unique(scripts.map((one) => one.package)));
    } else if (isNew && scripts.length > 0 && liesAmongSoftware(path)) {
      generated.add(path);
    } else {
      const folder = classifier.dataFolderOf(path, node)?.folder;
      if (folder === undefined) continue;
      const known = writers.get(folder) ?? { scripts: [], byCommand: false };
      const byCommand = known.byCommand || during.length === 0;
      writers.set(folder, { scripts: unique([...known.scripts, ...scripts]), byCommand });
    }
  }
  if (writers.size + madeSettings.size > 0) {
    const journal = { writers: Object.fromEntries(writers), madeSettings: Object.fromEntries(madeSettings) };
    system.write(JOURNAL, FORMAT.stringify(journal));
  }
  if (generated.size > knownGenerated) {
    const present = [...generated].filter((path) => nodeAt(system.root, path));
    system.write(GENERATED, Buffer.from(present.map((path) => `${path}\0`).join(""), "latin1"));
  }
}

export function unique<T>(values: readonly T[]): T[] {
  return [...new Map(values.map((value) => [JSON.stringify(value), value])).values()];
}
