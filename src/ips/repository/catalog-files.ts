import { existsSync, linkSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { hasCode } from "../../base/errors.js";
import { makeFolders, readIfPresent, removeTree, syncPath } from "../../base/files.js";
import { renameExchange } from "../../base/syscalls.js";
import { ensure } from "../collections.js";
import { flush, listFolder } from "../disk.js";
import {
  ATTRS,
  applyChange,
  type CatalogAttrs,
  type CatalogEntries,
  type CatalogEntry,
  countVersions,
  type FileStamp,
  formatPart,
  joinParts,
  type LoggedChange,
  logChange,
  PARTS,
  readAttrs,
  readCatalogFile,
  type Signed,
  signJson,
  updateLogName,
} from "../formats/catalog.js";
import { catalogTimeAfter } from "../formats/time.js";
import type { Repository } from "./repository.js";

/** A client whose log has gone fetches the whole catalog. */
const KEPT_LOGS = 200;

export interface CatalogChange {
  readonly type: "add" | "remove";
  readonly name: string;
  readonly entry: CatalogEntry;
}

export interface StoredCatalog {
  /** A publisher that has never had a package has none. */
  readonly attrs: CatalogAttrs | undefined;
  readonly entries: CatalogEntries;
}

export function readStoredAttrs(repository: Repository, publisher: string): CatalogAttrs | undefined {
  const text = readIfPresent(repository.folder(publisher, "catalog", ATTRS));
  return text === undefined ? undefined : readAttrs(text);
}

export function readStoredCatalog(repository: Repository, publisher: string): StoredCatalog {
  const attrs = readStoredAttrs(repository, publisher);
  const textOf = (part: string): string => readFileSync(repository.folder(publisher, "catalog", part), "utf8");
  return { attrs, entries: attrs ? joinParts(publisher, attrs, textOf) : new Map<string, CatalogEntry[]>() };
}

/** Applies and logs changes. The caller holds the publisher's lock. */
export async function changeCatalog(
  repository: Repository,
  publisher: string,
  { attrs, entries }: StoredCatalog,
  changes: readonly CatalogChange[],
): Promise<void> {
  const time = catalogTimeAfter(attrs?.["last-modified"]);
  const logName = updateLogName(time);
  const earlier = attrs?.updates[logName] && readIfPresent(repository.folder(publisher, "catalog", logName));
  const log = new Map(earlier ? readCatalogFile<LoggedChange>(earlier, logName, publisher) : []);
  for (const { type, name, entry } of changes) {
    const change = logChange(type, entry, time);
    ensure(log, name, () => []).push(change);
    const versions = applyChange(entries.get(name) ?? [], change);
    if (versions.length > 0) entries.set(name, versions);
    else entries.delete(name);
  }
  const signedLog = signJson({ [publisher]: Object.fromEntries(log) });
  const updates = Object.entries({ ...attrs?.updates, [logName]: stamp(signedLog, time) }).slice(-KEPT_LOGS);
  const history = { created: attrs?.created, updates: Object.fromEntries(updates) };
  const files = formatCatalog(publisher, entries, time, history).set(logName, signedLog.text);
  await replaceCatalog(repository, publisher, files, Object.keys(history.updates));
}

/** The files of a catalog, `catalog.attrs` last. */
export function formatCatalog(
  publisher: string,
  entries: CatalogEntries,
  time: string,
  { created = time, updates = {} }: Partial<Pick<CatalogAttrs, "created" | "updates">> = {},
): Map<string, string> {
  const parts = PARTS.map((part) => [part, formatPart(part, publisher, entries)] as const);
  const attrs: CatalogAttrs = {
    created,
    "last-modified": time,
    "package-count": entries.size,
    "package-version-count": countVersions(entries),
    parts: Object.fromEntries(parts.map(([part, signed]) => [part, stamp(signed, time)])),
    updates,
    version: 1,
  };
  return new Map([...parts.map(([part, { text }]) => [part, text] as const), [ATTRS, signJson(attrs).text]]);
}

/** Swaps in a whole new folder, so that a crash cannot leave parts that disagree. `kept` are old files that stay. */
export async function replaceCatalog(
  repository: Repository,
  publisher: string,
  files: ReadonlyMap<string, string>,
  kept: readonly string[] = [],
): Promise<void> {
  const folder = repository.folder(publisher, "catalog");
  const draft = repository.folder(publisher, "tmp", "catalog");
  removeTree(draft);
  for (const path of [folder, draft]) makeFolders(path);
  for (const [name, text] of files) writeFileSync(join(draft, name), text);
  for (const name of kept) {
    if (!files.has(name) && existsSync(join(folder, name))) linkSync(join(folder, name), join(draft, name));
  }
  await flush([draft, ...[...files.keys()].map((name) => join(draft, name))], [draft]);
  try {
    renameExchange(draft, folder);
  } catch (error) {
    if (!hasCode(error, "EINVAL", "ENOSYS")) throw error;
    // NFS cannot exchange. With the list of parts moved last, only a crash within these few calls needs a rebuild.
    const names = listFolder(draft).filter((name) => name !== ATTRS);
    for (const name of [...names, ATTRS]) renameSync(join(draft, name), join(folder, name));
    syncPath(folder);
  }
  syncPath(repository.folder(publisher));
  removeTree(draft);
}

function stamp({ signature }: Signed, time: string): FileStamp {
  return { "last-modified": time, "signature-sha-1": signature };
}
