import { lstatSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { InputError, unlessMissing } from "../base/errors.js";
import { cacheFolder, makeFolders, removeTree } from "../base/files.js";
import { tryLock, waitForLock } from "../base/lock.js";
import { parseSize } from "../base/size.js";
import { type CachedStep, type PruneOptions, StepCache } from "../engine/index.js";

export interface CacheItem {
  readonly kind: "step" | "package" | "archive" | "lists";
  /** A step's name, or else the file's. */
  readonly name: string;
  /** The manifest whose install stored the step. */
  readonly manifest?: string;
  readonly path: string;
  readonly bytes: number;
  readonly lastUsed: Date;
}

/** The folders that planning and downloading fill, and the names in them that are ours. */
const DOWNLOADS = [
  { folder: "debs", kind: "package", names: /^[0-9a-f]{64}\.deb$|^partial$/ },
  { folder: "gharial", kind: "package", names: /^gharial[_-]/ },
  { folder: "archives", kind: "archive", names: /^[0-9a-f]{64}(\.partial)?$|^gharial-/ },
  { folder: "apt", kind: "lists", names: /^[0-9a-f]{16}$/ },
] as const;

/** The cache folder as a whole: finished steps and downloads, under one cap. */
export class InstallCache {
  readonly steps: StepCache;

  constructor(readonly folder: string = cacheFolder()) {
    this.steps = new StepCache(join(folder, "steps"), { maxBytes: configuredCap() });
  }

  /** Keeps the downloads from being pruned while an install relies on them. */
  hold(signal?: AbortSignal): Promise<Disposable> {
    makeFolders(this.folder);
    return waitForLock(this.folder, { shared: true, signal });
  }

  /** The steps and then the downloads, each with the most recently used first. */
  list(): CacheItem[] {
    return [...this.steps.list().map((step) => this.#itemOf(step)), ...this.#downloads()];
  }

  /** Downloads get the room that steps leave, and are spared while an install runs. Returns what was removed. */
  async prune({ maxBytes = this.steps.maxBytes, unusedSince }: PruneOptions = {}): Promise<CacheItem[]> {
    const removed = (await this.steps.prune({ maxBytes, unusedSince })).map((step) => this.#itemOf(step));
    using lock = this.#downloads().length > 0 ? tryLock(this.folder) : undefined;
    if (!lock) return removed;
    let bytes = totalBytes(this.list());
    for (const item of this.#downloads().reverse()) {
      if (bytes <= maxBytes && item.lastUsed >= (unusedSince ?? new Date(0))) break;
      removeTree(item.path);
      bytes -= item.bytes;
      removed.push(item);
    }
    return removed;
  }

  #itemOf({ id, entry, bytes, lastUsed }: CachedStep): CacheItem {
    const path = join(this.steps.folder, id);
    return { kind: "step", name: entry?.step ?? "(unreadable)", manifest: entry?.job, path, bytes, lastUsed };
  }

  #downloads(): CacheItem[] {
    const items = DOWNLOADS.flatMap(({ folder, kind, names }) =>
      (unlessMissing(() => readdirSync(join(this.folder, folder))) ?? [])
        .filter((name) => names.test(name))
        .map((name) => ({ kind, name, path: join(this.folder, folder, name) })),
    );
    const measured = items.map((item) => ({ ...item, ...measure(item.path) })).filter(({ bytes }) => bytes > 0);
    return measured.sort((a, b) => b.lastUsed.getTime() - a.lastUsed.getTime());
  }
}

export function totalBytes(items: readonly { readonly bytes: number }[]): number {
  return items.reduce((sum, { bytes }) => sum + bytes, 0);
}

function configuredCap(): number | undefined {
  const { GHARIAL_CACHE_SIZE: text } = process.env;
  if (!text) return undefined;
  const bytes = parseSize(text);
  if (bytes !== undefined) return bytes;
  throw new InputError("usage", `GHARIAL_CACHE_SIZE is "${text}"`, { hint: "Give a number and a unit, such as 20G." });
}

/** A download was last used when one of its files was last read or written, as far as the file system notes that. */
function measure(path: string): Pick<CacheItem, "bytes" | "lastUsed"> {
  const stats = lstatSync(path, { throwIfNoEntry: false });
  if (!stats?.isDirectory()) {
    return { bytes: stats?.size ?? 0, lastUsed: new Date(stats ? Math.max(stats.atimeMs, stats.ctimeMs) : 0) };
  }
  const parts = (unlessMissing(() => readdirSync(path)) ?? []).map((name) => measure(join(path, name)));
  return {
    bytes: totalBytes(parts),
    lastUsed: new Date(Math.max(0, ...parts.map(({ lastUsed }) => lastUsed.getTime()))),
  };
}
