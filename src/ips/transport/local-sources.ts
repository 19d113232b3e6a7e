import { readFileSync, statSync } from "node:fs";
import { GharialError } from "../../base/errors.js";
import { formatSize } from "../../base/size.js";
import { ensure, groupBy, unique } from "../collections.js";
import { readRange } from "../disk.js";
import { type CatalogEntry, describePackage, sortEntries } from "../formats/catalog.js";
import { decode, manifestPath, type PackageId, parsePackageId } from "../formats/fmri.js";
import { parseManifest } from "../formats/manifest.js";
import type { PublisherInfo } from "../formats/p5i.js";
import { sha1 } from "../formats/payloads.js";
import { formatTimestamp } from "../formats/time.js";
import { LIMITS } from "../limits.js";
import type { StoredAt } from "../payload/content.js";
import { listArchive, type Range } from "../repository/archive.js";
import { formatCatalog } from "../repository/catalog-files.js";
import { searchRepository } from "../repository/query.js";
import { Repository } from "../repository/repository.js";
import type { Query } from "../search/query.js";
import { type SearchHit, searchPackages } from "../search/search.js";
import type { Source, WantedPayload } from "./source.js";

/* eslint-disable @typescript-eslint/require-await -- The interface is asynchronous for the sake of servers. */

/** A repository on this machine. Its payloads are read where they lie. */
export class FileSource implements Source {
  readonly isRemote = false;
  #opened: Repository | undefined;

  constructor(
    readonly uri: string,
    private readonly path: string,
  ) {}

  /** The default publisher comes first. */
  async publishers(): Promise<PublisherInfo[]> {
    const repository = this.#repository;
    const names = new Set([repository.defaultPublisher ?? [], repository.publishers()].flat());
    return [...names].map((name) => repository.publisherInfo(name));
  }

  async catalogFile(publisher: string, name: string): Promise<string> {
    return readLimited(this.#repository.folder(publisher, "catalog", name), LIMITS.catalog).toString();
  }

  async manifest(id: PackageId): Promise<Buffer> {
    return readLimited(this.#repository.manifestFile(id), LIMITS.manifest);
  }

  async payload({ publisher, name }: WantedPayload): Promise<StoredAt> {
    return { file: this.#repository.payloadFile(publisher, name) };
  }

  async search(publisher: string, query: Query): Promise<SearchHit[]> {
    return [...searchRepository(this.#repository, publisher, query)].flat();
  }

  get #repository(): Repository {
    return (this.#opened ??= Repository.open(this.path));
  }
}

function readLimited(file: string, limit: number): Buffer {
  const stats = statSync(file, { throwIfNoEntry: false });
  if (!stats?.isFile()) throw new GharialError("not-found", `${file} is missing`);
  if (stats.size > limit) throw new GharialError("too-large", `${file} is over the limit of ${formatSize(limit)}`);
  return readFileSync(file);
}

/** A p5p archive. It has no catalog, so one is made from its manifests. */
export class ArchiveSource implements Source {
  readonly isRemote = false;
  readonly #members: Map<string, Range>;
  readonly #packages: PackageId[];
  readonly #catalogs = new Map<string, Map<string, string>>();

  constructor(
    readonly uri: string,
    private readonly file: string,
  ) {
    this.#members = listArchive(file);
    this.#packages = [...this.#members.keys()].flatMap((path) => {
      const [, publisher, name, version] = /^publisher\/([^/]+)\/pkg\/([^/]+)\/([^/]+)$/.exec(path) ?? [];
      return version === undefined ? [] : parsePackageId(decode(`//${publisher}/${name}@${version}`));
    });
  }

  async publishers(): Promise<PublisherInfo[]> {
    return unique(this.#packages.map(({ publisher }) => publisher)).map((name) => ({ name, packages: [] }));
  }

  async catalogFile(publisher: string, name: string): Promise<string> {
    return ensure(this.#catalogs, publisher, () => this.#makeCatalog(publisher)).get(name) ?? this.#lacks(name);
  }

  async manifest(id: PackageId): Promise<Buffer> {
    return this.#manifest(id);
  }

  async payload({ publisher, name }: WantedPayload): Promise<StoredAt> {
    return { file: this.file, range: this.#find(`publisher/${publisher}/file/${name.slice(0, 2)}/${name}`) };
  }

  async search(publisher: string, query: Query): Promise<SearchHit[]> {
    const packages = this.#of(publisher).map((id) => ({ id, hash: "", manifest: () => String(this.#manifest(id)) }));
    return [...searchPackages(query, { packages })].flat();
  }

  #makeCatalog(publisher: string): Map<string, string> {
    const describe = (id: PackageId): CatalogEntry => {
      const bytes = this.#manifest(id);
      return describePackage(id.version, sha1(bytes), parseManifest(String(bytes), `${this.file}: ${id.name}`));
    };
    const byName = [...groupBy(this.#of(publisher), ({ name }) => name)];
    const entries = new Map(byName.map(([name, ids]) => [name, sortEntries(ids.map(describe))]));
    return formatCatalog(publisher, entries, formatTimestamp(statSync(this.file).mtime));
  }

  #of(publisher: string): PackageId[] {
    return this.#packages.filter((id) => id.publisher === publisher);
  }

  #manifest(id: PackageId): Buffer {
    const { offset, length } = this.#find(`publisher/${id.publisher}/pkg/${manifestPath(id)}`);
    if (length <= LIMITS.manifest) return readRange(this.file, offset, Buffer.alloc(length));
    throw new GharialError("too-large", `the manifest of ${id.name} is over ${formatSize(LIMITS.manifest)}`);
  }

  #find(member: string): Range {
    return this.#members.get(member) ?? this.#lacks(member);
  }

  #lacks(member: string): never {
    throw new GharialError("not-found", `${this.file} does not hold ${member}`);
  }
}
