import { readFileSync, statSync } from "node:fs";
import { GharialError } from "../../base/errors.js";
import { formatSize } from "../../base/size.js";
import type { PackageId } from "../formats/fmri.js";
import type { PublisherInfo } from "../formats/p5i.js";
import { LIMITS } from "../limits.js";
import type { StoredAt } from "../payload/content.js";
import { Repository } from "../repository/repository.js";
import type { Query } from "../search/query.js";
import type { SearchHit } from "../search/search.js";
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
    const { searchRepository } = await import("../repository/search.js");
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
