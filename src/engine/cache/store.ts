import { mkdtempSync, readdirSync, renameSync, statSync, utimesSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import * as z from "zod/mini";
import { GharialError, hasCode, unlessMissing } from "../../base/errors.js";
import { makeFolders, readIfPresent, removeTree } from "../../base/files.js";
import { isJsonObject, type Schema, tryParseJson } from "../../base/json.js";
import { tryLock, waitForLock } from "../../base/lock.js";
import { GiB } from "../../base/size.js";
import type { DataSnapshot } from "../data/cache.js";
import { digestFile } from "../digest.js";
import { digestOf, seal, unseal } from "../json.js";
import type { Layer } from "./layer.js";

/** One outcome of one step. */
export interface Entry {
  readonly job: string;
  readonly step: string;
  readonly identity: string;
  readonly result: string;
  /** The result that its layers lie on. The first cached step has none. */
  readonly base?: string;
  /** The keys that the step writes. */
  readonly data: DataSnapshot;
  readonly layers: readonly Layer[];
}

export type EntryKey = Pick<Entry, "identity" | "base">;

/** An entry whose files are sound, and which nobody removes until this is disposed of. */
export interface OpenEntry extends Entry, Disposable {
  readonly folder: string;
}

export interface CachedStep {
  readonly id: string;
  readonly bytes: number;
  readonly lastUsed: Date;
  /** Nothing, if it is damaged or comes from a later release. */
  readonly entry: Pick<Entry, "job" | "step" | "result" | "base"> | undefined;
}

export interface PruneOptions {
  /** The cache's own cap by default. */
  readonly maxBytes?: number;
  /** Also removes what has not been used since then. */
  readonly unusedSince?: Date;
}

const DEFAULT_CACHE_BYTES = 10 * GiB;
const FORMAT = 1;
const INDEX = "entry.json";
const ENTRY_ID = /^[0-9a-f]{64}$/;
const DRAFT_PREFIX = "draft-";
/** The time of last use for an entry whose base is gone: before any other. */
const ORPHANED = -1;

const ENTRY: Schema<Entry> = z.object({
  job: z.string(),
  step: z.string(),
  identity: z.string(),
  result: z.string(),
  base: z.optional(z.string()),
  data: z.custom<DataSnapshot>(isJsonObject),
  layers: z.array(z.custom<Layer>(isJsonObject)),
});

/**
 * Finished steps, each in a folder that appears whole, by a rename. Any number of processes can share the cache:
 * whoever reads or writes a folder holds a lock on it, and only an unlocked one is removed.
 */
export class StepCache {
  readonly folder: string;
  readonly maxBytes: number;

  constructor(folder: string, { maxBytes = DEFAULT_CACHE_BYTES }: { maxBytes?: number } = {}) {
    this.folder = resolve(folder);
    this.maxBytes = maxBytes;
  }

  /** The most recently used first. */
  list(): CachedStep[] {
    const ids = this.#names().filter((name) => ENTRY_ID.test(name));
    const steps = ids.flatMap((id) => unlessMissing(() => this.#describe(id)) ?? []);
    return steps.sort((a, b) => b.lastUsed.getTime() - a.lastUsed.getTime());
  }

  /** Removes what can never be used again, and then the least recently used. Returns what it removed. */
  async prune({ maxBytes = this.maxBytes, unusedSince }: PruneOptions = {}): Promise<CachedStep[]> {
    if (this.#names().length === 0) return [];
    using _guard = await waitForLock(this.folder);
    for (const name of this.#names()) if (name.startsWith(DRAFT_PREFIX)) this.#remove(name);
    return chooseEvictions(this.list(), maxBytes, unusedSince).filter(({ id }) => this.#remove(id));
  }

  /** For the engine. The result that is stored under `key`, unchecked. */
  resultOf(key: EntryKey): string | undefined {
    return this.#read(idOf(key))?.result;
  }

  /** For the engine. Checks every byte. A damaged entry is removed, and an error says so. */
  async open(key: EntryKey, signal: AbortSignal): Promise<OpenEntry | undefined> {
    const id = idOf(key);
    const folder = join(this.folder, id);
    const lock = await this.#hold(id, signal);
    if (!lock) return undefined;
    try {
      const entry = await this.#verify(id, signal);
      const now = new Date();
      utimesSync(folder, now, now);
      return { ...entry, folder, [Symbol.dispose]: () => lock[Symbol.dispose]() };
    } catch (error) {
      lock[Symbol.dispose]();
      signal.throwIfAborted();
      using _guard = await waitForLock(this.folder, { signal });
      this.#remove(id);
      throw error;
    }
  }

  /** For the engine. Stores what `fill` puts in a new folder, unless another build has stored the same step first. */
  async add(fill: (folder: string) => Promise<Entry>, signal: AbortSignal): Promise<void> {
    makeFolders(this.folder, 0o700);
    using guard = await waitForLock(this.folder, { signal });
    const draft = mkdtempSync(join(this.folder, DRAFT_PREFIX));
    using _lock = tryLock(draft, { shared: true });
    guard[Symbol.dispose]();
    try {
      // Nothing is synced: what a power cut spoils, the checksums find.
      const entry = await fill(draft);
      writeFileSync(join(draft, INDEX), seal(FORMAT, entry), { mode: 0o600 });
      renameSync(draft, join(this.folder, idOf(entry)));
    } catch (error) {
      removeTree(draft);
      if (!hasCode(error, "ENOTEMPTY", "EEXIST")) throw error;
    }
  }

  /** The guard on the whole cache keeps an entry from going between our finding it and locking it. */
  async #hold(id: string, signal: AbortSignal): Promise<Disposable | undefined> {
    if (!this.#names().includes(id)) return undefined;
    using _guard = await waitForLock(this.folder, { shared: true, signal });
    return this.#names().includes(id) ? tryLock(join(this.folder, id), { shared: true }) : undefined;
  }

  async #verify(id: string, signal: AbortSignal): Promise<Entry> {
    const damaged = (file: string, cause?: unknown): GharialError =>
      new GharialError("damaged", "the file is missing, cut short or changed", { place: { file }, cause });
    const entry = this.#read(id);
    if (!entry || idOf(entry) !== id) throw damaged(join(this.folder, id, INDEX));
    for (const { file, sha256 } of entry.layers) {
      const path = join(this.folder, id, file);
      const found = await digestFile(path, signal).catch((cause: unknown) => Promise.reject(damaged(path, cause)));
      if (found !== sha256) throw damaged(path);
    }
    return entry;
  }

  #read(id: string): Entry | undefined {
    const sealed = unseal(readIfPresent(join(this.folder, id, INDEX)));
    return sealed?.format === FORMAT ? tryParseJson(sealed.body, ENTRY) : undefined;
  }

  #describe(id: string): CachedStep {
    const folder = join(this.folder, id);
    const bytes = readdirSync(folder).reduce((sum, name) => sum + statSync(join(folder, name)).size, 0);
    const found = this.#read(id);
    const entry = found && { job: found.job, step: found.step, result: found.result, base: found.base };
    return { id, bytes, lastUsed: statSync(folder).mtime, entry };
  }

  /** The caller must hold the guard on the whole cache. */
  #remove(name: string): boolean {
    const path = join(this.folder, name);
    using lock = tryLock(path);
    if (lock) removeTree(path);
    return lock !== undefined;
  }

  #names(): string[] {
    return unlessMissing(() => readdirSync(this.folder)) ?? [];
  }
}

/** The format is part of it, so that releases with different formats share a cache without meeting. */
function idOf({ identity, base }: EntryKey): string {
  return digestOf([FORMAT, identity, base]);
}

/**
 * What to remove so that the rest fits. An entry is of no use without the one that it lies on, so that one counts
 * as used whenever it is, and goes after it.
 */
function chooseEvictions(steps: readonly CachedStep[], maxBytes: number, unusedSince?: Date): CachedStep[] {
  const ranked = rank(steps).sort((a, b) => a.lastUsed - b.lastUsed || b.depth - a.depth);
  const oldest = unusedSince?.getTime() ?? 0;
  const evicted: CachedStep[] = [];
  let bytes = steps.reduce((sum, step) => sum + step.bytes, 0);
  for (const { step, lastUsed } of ranked) {
    if (bytes <= maxBytes && lastUsed >= oldest) break;
    evicted.push(step);
    bytes -= step.bytes;
  }
  return evicted;
}

interface Ranked {
  readonly step: CachedStep;
  readonly lastUsed: number;
  readonly depth: number;
}

function rank(steps: readonly CachedStep[]): Ranked[] {
  const ranked = new Map<CachedStep, Ranked>();
  const visit = (step: CachedStep, depth: number): number => {
    const above = steps.filter(({ entry }) => entry?.base !== undefined && entry.base === step.entry?.result);
    const lastUsed = Math.max(step.lastUsed.getTime(), ...above.map((next) => visit(next, depth + 1)));
    ranked.set(step, { step, lastUsed, depth });
    return lastUsed;
  };
  for (const step of steps) if (step.entry?.base === undefined) visit(step, 0);
  return steps.map((step) => ranked.get(step) ?? { step, lastUsed: ORPHANED, depth: 0 });
}
