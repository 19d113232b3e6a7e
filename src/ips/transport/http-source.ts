import { closeSync, existsSync, openSync, writeFileSync } from "node:fs";
import { GharialError, hasCode } from "../../base/errors.js";
import { type Reply, receive } from "../../base/http-client.js";
import { split } from "../../base/parse.js";
import { encode, manifestUrlPath, type PackageId } from "../formats/fmri.js";
import { type PublisherInfo, parseP5i } from "../formats/p5i.js";
import { LIMITS } from "../limits.js";
import { damagedPayload, type StoredAt, Tally } from "../payload/content.js";
import { digestFile, pathInStore, putInStore } from "../payload/store.js";
import type { Query } from "../search/query.js";
import type { SearchHit } from "../search/search.js";
import { formatRequest, parseHits } from "../search/wire.js";
import { PkgClient } from "./http.js";
import type { ConnectionOptions, Source, WantedPayload } from "./source.js";

/** A depot, or a plain web server that is laid out like one. */
export class HttpSource implements Source {
  readonly isRemote = true;
  readonly http: PkgClient;
  #operations: Promise<Map<string, string[]>> | undefined;

  constructor(
    readonly uri: string,
    options: ConnectionOptions = {},
  ) {
    this.http = new PkgClient(uri, options);
  }

  async supports(operation: string, version: number): Promise<boolean> {
    this.#operations ??= this.#readOperations();
    return (await this.#operations).get(operation)?.includes(String(version)) ?? false;
  }

  /** The path of an operation. A server with only one publisher takes none in it. */
  async pathFor(publisher: string, operation: string): Promise<string> {
    return (await this.supports("publisher", 1)) ? `${publisher}/${operation}` : operation;
  }

  async publishers(): Promise<PublisherInfo[] | undefined> {
    if (!(await this.supports("publisher", 0))) return undefined;
    const text = String(await this.http.bytes("publisher/0/", LIMITS.document));
    return [...parseP5i(text, `${this.uri}publisher/0/`).publishers];
  }

  async catalogFile(publisher: string, name: string): Promise<string> {
    const path = await this.pathFor(publisher, `catalog/1/${name}`);
    return String(await this.http.bytes(path, LIMITS.catalog, { headers: { "cache-control": "no-cache" } }));
  }

  async manifest(id: PackageId): Promise<Buffer> {
    return this.http.bytes(await this.pathFor(id.publisher, `manifest/0/${manifestUrlPath(id)}`), LIMITS.manifest);
  }

  async payload(wanted: WantedPayload, cache: string): Promise<StoredAt> {
    const file = pathInStore(cache, wanted.name);
    if (isCached(file, wanted)) return { file };
    const version = (await this.supports("file", 1)) ? 1 : 0;
    const path = await this.pathFor(wanted.publisher, `file/${version}/${wanted.name}`);
    await putInStore(file, (draft) => this.http.request(path, {}, (reply) => download(reply, draft, wanted)));
    return { file };
  }

  async search(publisher: string, query: Query): Promise<SearchHit[]> {
    if (!(await this.supports("search", 1))) throw new GharialError("unsupported", `${this.uri} offers no search`);
    const path = await this.pathFor(publisher, `search/1/${encode(formatRequest(query))}`);
    return parseHits(String(await this.http.bytes(path, LIMITS.catalog)), publisher);
  }

  async #readOperations(): Promise<Map<string, string[]>> {
    const text = await this.http.bytes("versions/0/", LIMITS.document).then(String, (error: unknown) => {
      if (hasCode(error, "not-found")) return "";
      throw error;
    });
    const lines = text.split("\n").map((line) => split(line.trim(), /\s+/));
    const operations = new Map(lines.map(([name, ...versions]) => [name, versions]));
    if (operations.has("file") || operations.has("versions")) return operations;
    throw new GharialError("no-repository", `${this.uri} is not a package repository`);
  }
}

/** Nothing in the cache is flushed, so nothing in it is taken on trust. */
function isCached(file: string, { storedDigest }: WantedPayload): boolean {
  if (!storedDigest || !existsSync(file)) return false;
  return digestFile({ file, algorithm: storedDigest.algorithm }) === storedDigest.hex;
}

async function download(reply: Reply, file: string, { storedDigest, storedSize }: WantedPayload): Promise<void> {
  const tally = new Tally(storedDigest?.algorithm ?? "sha1");
  const fd = openSync(file, "w");
  await receive(reply, Math.min(storedSize ?? Infinity, LIMITS.payload), (chunk) => {
    tally.add(chunk);
    writeFileSync(fd, chunk);
  }).finally(() => closeSync(fd));
  const actual = tally.digest();
  if (storedDigest && actual !== storedDigest.hex) {
    throw damagedPayload(`the hash of the download is ${actual}, and should be ${storedDigest.hex}`);
  }
}
