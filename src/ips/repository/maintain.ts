import { readFileSync, rmdirSync, statSync, unlinkSync } from "node:fs";
import { dirname } from "node:path";
import { unlessMissing } from "../../base/errors.js";
import { makeFolders, readIfPresent, removeFile, syncPath, writeFileAtomic } from "../../base/files.js";
import type { Operation } from "../../base/log.js";
import { ensure, groupBy, uniqueBy } from "../collections.js";
import { listFolder } from "../disk.js";
import type { Action } from "../formats/action.js";
import {
  ATTRS,
  type CatalogEntries,
  type CatalogEntry,
  describePackage,
  sortEntries,
  toPackages,
} from "../formats/catalog.js";
import { readActions } from "../formats/compact-manifest.js";
import { decode, formatFmri, isSamePackage, type PackageId, parsePackageId } from "../formats/fmri.js";
import { isPayloadName, payloadsOf, sha1 } from "../formats/payloads.js";
import { catalogTimeAfter } from "../formats/time.js";
import { WordIndex } from "../search/word-index.js";
import {
  type CatalogChange,
  changeCatalog,
  formatCatalog,
  readStoredCatalog,
  replaceCatalog,
} from "./catalog-files.js";
import type { Repository } from "./repository.js";

/** Both are on unless turned off. */
export interface Listing {
  readonly catalog?: boolean;
  readonly index?: boolean;
}

type UpkeepOptions = Listing & Operation;

export interface NewManifest {
  readonly content: string | Buffer;
  /** If they are at hand, which spares reading a large manifest again. */
  readonly actions?: Action[];
}

/** Puts a manifest in place and lists it. Its payloads are flushed already. `make` is called under the lock. */
export async function addManifest(
  repository: Repository,
  id: PackageId,
  make: () => NewManifest,
  { catalog = true, index = true, signal }: UpkeepOptions = {},
): Promise<void> {
  using _lock = await repository.lock(id.publisher, signal);
  const { content, actions } = make();
  // A publication that was killed between its manifest and the catalog left its name here for the next to finish.
  const note = repository.folder(id.publisher, "tmp", "unlisted");
  const unlisted = [...(readIfPresent(note)?.split("\n") ?? []), formatFmri(id)];
  if (catalog) writeFileAtomic(note, unlisted.join("\n"));
  const file = repository.manifestFile(id);
  makeFolders(dirname(file));
  writeFileAtomic(file, content);
  syncPath(dirname(dirname(file)));
  if (!catalog) return;
  const ids = unlisted.map((fmri) => parsePackageId(fmri));
  const read: typeof readPackage = (from, one, unlessHash) =>
    actions && isSamePackage(one, id)
      ? { entry: describePackage(id.version, sha1(content), actions), actions }
      : readPackage(from, one, unlessHash);
  await listManifests(repository, id.publisher, () => ids, index, read);
  unlinkSync(note);
}

/** Lists the manifests that were added or signed without the catalog or the index being told. */
export async function refreshPublisher(
  repository: Repository,
  publisher: string,
  { catalog = true, index = true, signal }: UpkeepOptions = {},
): Promise<void> {
  using _lock = await repository.lock(publisher, signal);
  if (catalog) await listManifests(repository, publisher, () => manifestsOnDisk(repository, publisher), index);
  if (index) indexMissing(repository, publisher);
}

/** Makes the catalog and the index anew from the manifests. */
export async function rebuildPublisher(
  repository: Repository,
  publisher: string,
  { catalog = true, index = true, signal }: UpkeepOptions = {},
): Promise<void> {
  using _lock = await repository.lock(publisher, signal);
  if (catalog) {
    const entries: CatalogEntries = new Map();
    for (const [name, ids] of groupBy(manifestsOnDisk(repository, publisher), (id) => id.name)) {
      entries.set(name, sortEntries(ids.flatMap((id) => readPackage(repository, id)?.entry ?? [])));
    }
    await replaceCatalog(repository, publisher, formatCatalog(publisher, entries, catalogTimeAfter(undefined)));
  }
  if (!index) return;
  wordIndexOf(repository, publisher).clear();
  indexMissing(repository, publisher);
}

/** Removes packages of one publisher, and the payloads that no other package of that publisher uses. */
export async function removePackages(
  repository: Repository,
  publisher: string,
  ids: readonly PackageId[],
  { signal }: Operation = {},
): Promise<void> {
  using _lock = await repository.lock(publisher, signal);
  const doomed = new Set(ids.map(formatFmri));
  const payloads = (id: PackageId): string[] => readPackage(repository, id)?.actions.flatMap(payloadsOf) ?? [];
  const unused = new Set(ids.flatMap(payloads));
  for (const id of manifestsOnDisk(repository, publisher)) {
    if (!doomed.has(formatFmri(id))) for (const name of payloads(id)) unused.delete(name);
  }

  const stored = readStoredCatalog(repository, publisher);
  const listed = toPackages(publisher, stored.entries).filter((id) => doomed.has(formatFmri(id)));
  const changes = listed.map(({ name, entry }): CatalogChange => ({ type: "remove", name, entry }));
  await changeCatalog(repository, publisher, stored, changes);
  for (const file of ids.map((id) => repository.manifestFile(id))) {
    removeFile(file);
    if (listFolder(dirname(file)).length === 0) unlessMissing(() => rmdirSync(dirname(file)));
  }
  for (const name of [...unused].filter(isPayloadName)) removeFile(repository.payloadFile(publisher, name));
}

export function manifestsOnDisk(repository: Repository, publisher: string): PackageId[] {
  const visible = (...parts: string[]): string[] =>
    listFolder(repository.folder(publisher, "pkg", ...parts)).filter((name) => !name.startsWith("."));
  return visible().flatMap((name) =>
    visible(name).map((version) => parsePackageId(decode(`${name}@${version}`), publisher)),
  );
}

export function wordIndexOf(repository: Repository, publisher: string): WordIndex {
  return new WordIndex(repository.folder(publisher, "index"));
}

export function lastChanged(repository: Repository, publisher: string): string {
  const stats = statSync(repository.folder(publisher, "catalog", ATTRS), { throwIfNoEntry: false });
  return stats ? `${stats.ino} ${stats.mtimeMs}` : "never";
}

async function listManifests(
  repository: Repository,
  publisher: string,
  candidates: () => readonly PackageId[],
  index: boolean,
  read: typeof readPackage = readPackage,
): Promise<void> {
  const stored = readStoredCatalog(repository, publisher);
  const known = new Map<string, Map<string, CatalogEntry>>();
  const changes: CatalogChange[] = [];
  for (const id of uniqueBy(candidates(), formatFmri)) {
    const { name } = id;
    const versions = ensure(known, name, () => new Map(stored.entries.get(name)?.map((one) => [one.version, one])));
    const listed = versions.get(id.version.toString());
    const found = read(repository, id, listed?.hash);
    if (!found) continue;
    if (listed) changes.push({ type: "remove", name, entry: listed });
    changes.push({ type: "add", name, entry: found.entry });
    if (index) wordIndexOf(repository, publisher).add([{ hash: found.entry.hash, actions: found.actions }]);
  }
  if (changes.length > 0 || !stored.attrs) await changeCatalog(repository, publisher, stored, changes);
}

function indexMissing(repository: Repository, publisher: string): void {
  const index = wordIndexOf(repository, publisher);
  const indexed = index.read();
  for (const id of toPackages(publisher, readStoredCatalog(repository, publisher).entries)) {
    const found = indexed.has(id.entry.hash) ? undefined : readPackage(repository, id);
    if (found) index.add([{ hash: found.entry.hash, actions: found.actions }]);
  }
}

/** Nothing if the manifest is missing, or if its hash is `unlessHash`. */
function readPackage(
  repository: Repository,
  id: PackageId,
  unlessHash?: string,
): { entry: CatalogEntry; actions: Action[] } | undefined {
  const file = repository.manifestFile(id);
  const bytes = unlessMissing(() => readFileSync(file));
  const hash = bytes && sha1(bytes);
  if (!bytes || hash === undefined || hash === unlessHash) return undefined;
  const actions = readActions(bytes, file);
  return { entry: describePackage(id.version, hash, actions), actions };
}
