import { readIfPresent } from "../../base/files.js";
import { BASE, type PartEntry, readCatalogFile } from "../formats/catalog.js";
import { compareListed, type PackageId } from "../formats/fmri.js";
import { Version } from "../formats/version.js";
import type { Query } from "../search/query.js";
import { type SearchHit, searchPackages } from "../search/search.js";
import { wordIndexOf } from "./maintain.js";
import type { Repository } from "./repository.js";

export interface ListedManifest {
  readonly id: PackageId;
  readonly hash: string;
}

/** A publisher's packages in the order of listings, from the smallest part of its catalog. */
export function listedManifests(repository: Repository, publisher: string): ListedManifest[] {
  const text = readIfPresent(repository.folder(publisher, "catalog", BASE));
  const packages = text === undefined ? [] : readCatalogFile<PartEntry>(text, BASE, publisher);
  return packages
    .flatMap(([name, entries]) =>
      entries.map((entry) => ({
        id: { publisher, name, version: Version.parse(entry.version) },
        hash: entry["signature-sha-1"] ?? "",
      })),
    )
    .sort((a, b) => compareListed(a.id, b.id));
}

export function searchRepository(
  repository: Repository,
  publisher: string,
  query: Query,
  listed: readonly ListedManifest[] = listedManifests(repository, publisher),
): Generator<SearchHit[]> {
  const manifestOf = (id: PackageId): string => readIfPresent(repository.manifestFile(id)) ?? "";
  const packages = listed.map(({ id, hash }) => ({ id, hash, manifest: () => manifestOf(id) }));
  return searchPackages(query, { packages, index: wordIndexOf(repository, publisher) });
}
