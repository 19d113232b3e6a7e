import { join } from "node:path";
import { describeError, GharialError, hasCode } from "../../base/errors.js";
import { removeTree } from "../../base/files.js";
import { listFolder } from "../disk.js";
import {
  applyChange,
  type CatalogAttrs,
  type CatalogEntries,
  type LoggedChange,
  readAttrs,
  readCatalogFile,
  updateLogName,
} from "../formats/catalog.js";
import { sortableTime } from "../formats/time.js";
import { fetchAttrsText, fetchCatalog } from "../transport/remote-catalog.js";
import type { Source } from "../transport/source.js";
import { CachedCatalog, catalogFolderName } from "./catalog-cache.js";
import { type ImageConfig, inUse, type Publisher, unknownPublisher } from "./config.js";
import type { Image } from "./image.js";
import { connect, type NetworkOptions } from "./publishers.js";

/** Once this many packages have changed, a copy is fetched whole, which makes it compact again. */
const MOST_CHANGED = 1000;

export interface CatalogPlace {
  readonly config: ImageConfig;
  /** The folder that holds the image's copies. */
  readonly catalogs: string;
}

export interface RefreshOptions extends NetworkOptions {
  /** All that are enabled, by default. */
  readonly only?: readonly string[] | undefined;
  /** Fetches whole catalogs, and not their changes. */
  readonly full?: boolean;
  /** Fails if any origin does. Otherwise one that works is enough for a publisher. */
  readonly everyOrigin?: boolean;
  /** Packages can be had from elsewhere, so it is no failure even if no publisher can be reached. */
  readonly hasOtherSources?: boolean;
}

/** Brings the image's copies of catalogs up to date. Returns the publishers that could not be reached, if others could. */
export async function refreshImage(image: Image, options: RefreshOptions = {}): Promise<string[]> {
  using _lock = image.lock();
  const only = options.only?.map((name) => {
    const publisher = image.publisher(name);
    if (!publisher) throw unknownPublisher(name);
    if (!publisher.enabled) throw new GharialError("disabled-publisher", `the publisher ${name} is disabled`);
    return publisher.name;
  });
  return await refreshCatalogs({ config: image.config, catalogs: image.path("catalogs") }, { ...options, only });
}

/** The same, for a caller that holds the image's lock. */
export async function refreshCatalogs(place: CatalogPlace, options: RefreshOptions = {}): Promise<string[]> {
  const { only } = options;
  const wanted = place.config.publishers.filter(({ name, enabled }) => enabled && (only?.includes(name) ?? true));
  const unreached = new Map<string, unknown>();
  for (const publisher of wanted) {
    await refreshPublisher(place, publisher, options).catch((error: unknown) => {
      const isDown = error instanceof GharialError && hasCode(error.cause, "unreachable", "no-repository");
      if (options.everyOrigin || !isDown) throw error;
      unreached.set(publisher.name, error);
    });
  }
  const reachedAny = wanted.some(({ name, origins }) => inUse(origins).length > 0 && !unreached.has(name));
  for (const error of unreached.values()) {
    if (!reachedAny && !options.hasOtherSources) throw error;
    options.log?.warning(describeError(error));
  }
  return [...unreached.keys()];
}

export function dropUnusedCatalogs({ config, catalogs }: CatalogPlace): void {
  const used = config.publishers.flatMap(({ name, origins }) => origins.map(({ uri }) => catalogFolderName(name, uri)));
  for (const name of listFolder(catalogs)) if (!used.includes(name)) removeTree(join(catalogs, name));
}

async function refreshPublisher(place: CatalogPlace, publisher: Publisher, options: RefreshOptions): Promise<void> {
  const { name } = publisher;
  const origins = inUse(publisher.origins);
  const attempts = await Promise.allSettled(
    origins.map(async (origin) => {
      const source = await connect(place.config, publisher, origin, options);
      await refreshOrigin(source, name, join(place.catalogs, catalogFolderName(name, origin.uri)), options);
    }),
  );
  options.signal?.throwIfAborted();
  const failures = attempts.flatMap((attempt): unknown[] => (attempt.status === "rejected" ? [attempt.reason] : []));
  if (failures.length === 0) return;
  if (options.everyOrigin || failures.length === origins.length) {
    throw new GharialError("refresh-failed", `cannot get the catalog of ${name}`, { cause: failures[0] });
  }
  for (const failure of failures) options.log?.warning(`one origin of ${name} failed: ${describeError(failure)}`);
}

async function refreshOrigin(
  source: Source,
  publisher: string,
  folder: string,
  options: RefreshOptions,
): Promise<void> {
  const cached = options.full ? undefined : CachedCatalog.open(folder);
  if (cached) {
    const attrsText = await fetchAttrsText(source, publisher);
    if (attrsText === cached.attrsText) return;
    try {
      const changed = await fetchChanges(source, publisher, cached, attrsText);
      if (changed) return void cached.amend(attrsText, changed);
    } catch (error) {
      if (!hasCode(error, "bad-catalog", "not-found", "damaged-state")) throw error;
      options.log?.debug(`the update logs of ${publisher} are of no use: ${describeError(error)}`);
    }
  }
  const { attrsText, entries } = await fetchCatalog(source, publisher);
  CachedCatalog.write(folder, attrsText, entries);
}

/**
 * The new entries of the packages that changed, if the update logs tell the whole story. Each log is checked against its
 * signature and the result against the catalog's counts: checking the parts' signatures would mean reading all of them.
 */
async function fetchChanges(
  source: Source,
  publisher: string,
  cached: CachedCatalog,
  attrsText: string,
): Promise<CatalogEntries | undefined> {
  if (cached.attrsText === "" || attrsText === "" || cached.changedCount > MOST_CHANGED) return undefined;
  const ours = readAttrs(cached.attrsText);
  const theirs = readAttrs(attrsText);
  const logs = logsBetween(ours, theirs);
  if (logs.length === 0) return undefined;

  const since = sortableTime(ours["last-modified"]);
  const changed: CatalogEntries = new Map();
  let count = ours["package-version-count"];
  for (const log of logs) {
    const text = await source.catalogFile(publisher, log);
    for (const [name, changes] of readCatalogFile<LoggedChange>(text, log, publisher, theirs.updates[log])) {
      const news = changes.filter((change) => sortableTime(change["op-time"]) > since);
      if (news.length === 0) continue;
      const before = changed.get(name) ?? [...cached.entries(name)];
      const after = news.reduce(applyChange, before);
      changed.set(name, after);
      count += after.length - before.length;
    }
  }
  return count === theirs["package-version-count"] ? changed : undefined;
}

/** None, if the catalog was made anew or the log that we stopped in is gone. */
function logsBetween(ours: CatalogAttrs, theirs: CatalogAttrs): string[] {
  const stoppedIn = updateLogName(ours["last-modified"]);
  const isLater = sortableTime(theirs["last-modified"]) > sortableTime(ours["last-modified"]);
  if (!isLater || ours.created !== theirs.created || (ours.updates[stoppedIn] && !theirs.updates[stoppedIn])) return [];
  return Object.keys(theirs.updates)
    .filter((log) => log >= stoppedIn && log.endsWith(".C"))
    .sort();
}
