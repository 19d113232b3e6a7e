import { readIfPresent } from "../../base/files.js";
import { BASE, type PartEntry, readCatalogFile } from "../formats/catalog.js";
import { compareListed, type PackageId } from "../formats/fmri.js";
import { parseList } from "../formats/ini.js";
import { Version } from "../formats/version.js";
import type { Query } from "../search/query.js";
import { type SearchHit, searchPackages } from "../search/search.js";
import { readStoredAttrs } from "./catalog-files.js";
import { wordIndexOf } from "./maintain.js";
import type { Repository } from "./repository.js";

export interface ListedManifest {
  readonly id: PackageId;
  readonly hash: string;
}

export interface PublisherStatus {
  readonly "last-catalog-update": string | null;
  readonly "package-count": number;
  readonly "package-version-count": number;
  readonly status: string;
}

/** As a depot's `status/0` has it. */
export interface RepositoryStatus {
  /** Values by name, by section. */
  readonly configuration: Readonly<Record<string, Readonly<Record<string, unknown>>>>;
  readonly publishers: Readonly<Record<string, PublisherStatus>>;
  readonly status: string;
  readonly version: number;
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

export function repositoryStatus(repository: Repository): RepositoryStatus {
  const sections = [...repository.settings()].filter(([title]) => title !== "CONFIGURATION");
  const configuration = sections.map(([title, values]) => [title, Object.fromEntries([...values].map(typed))] as const);
  const publishers = repository.publishers().map((name): [string, PublisherStatus] => {
    const attrs = readStoredAttrs(repository, name);
    const counts = {
      "package-count": attrs?.["package-count"] ?? 0,
      "package-version-count": attrs?.["package-version-count"] ?? 0,
    };
    return [name, { "last-catalog-update": attrs?.["last-modified"] ?? null, ...counts, status: "online" }];
  });
  return {
    configuration: Object.fromEntries(configuration),
    publishers: Object.fromEntries(publishers),
    status: "online",
    version: 4,
  };
}

function typed([name, text]: [string, string]): [string, unknown] {
  if (name === "version") return [name, Number(text)];
  if (name === "check-certificate-revocation") return [name, text.toLowerCase() === "true"];
  return [name, /^\[.*\]$/.test(text) ? parseList(text) : text];
}
