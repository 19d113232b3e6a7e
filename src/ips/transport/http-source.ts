import { closeSync, existsSync, openSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { rootCertificates, type SecureContextOptions } from "node:tls";
import { gunzipSync } from "node:zlib";
import { GharialError, hasCode, messageOf } from "../../base/errors.js";
import {
  HttpClient,
  type HttpRequest,
  isTimeout,
  type Reply,
  readBody,
  receive,
  withRetries,
} from "../../base/http-client.js";
import { redactUrls } from "../../base/log.js";
import { packageVersion } from "../../base/package.js";
import { split } from "../../base/parse.js";
import { formatSize, KiB } from "../../base/size.js";
import { readTextFile } from "../../base/text.js";
import { listFolder } from "../disk.js";
import { encode, manifestUrlPath, type PackageId } from "../formats/fmri.js";
import { type PublisherInfo, parseP5i } from "../formats/p5i.js";
import { LIMITS } from "../limits.js";
import { damagedPayload, type StoredAt, Tally } from "../payload/content.js";
import { digestFile, pathInStore, putInStore } from "../payload/store.js";
import type { Query } from "../search/query.js";
import type { SearchHit } from "../search/search.js";
import { formatRequest, parseHits } from "../search/wire.js";
import type { ConnectionOptions, Source, WantedPayload } from "./source.js";

export const CONNECTIONS = 8;
const SYSTEM_CA_PATH = "/etc/ssl/certs";
const MOST_REDIRECTS = 5;
const FIRST_PAUSE_MS = 200;
const PASSING_STATUSES = [408, 429, 500, 502, 503, 504];

export interface Request extends Omit<HttpRequest, "timeoutMs"> {
  /** For a request that changes something: it is sent once, and the server may take its time. */
  readonly once?: boolean;
}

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

/** Talks to one server as `pkg` does: with its settings for time limits and retries, and its words for failures. */
export class PkgClient {
  readonly #http: HttpClient;
  readonly #stallSeconds = setting("PKG_CLIENT_LOWSPEED_TIMEOUT", 20);
  readonly #agent = `pkg/gharial-${packageVersion()}`;

  constructor(
    readonly base: string,
    private readonly options: ConnectionOptions = {},
  ) {
    this.#http = new HttpClient(base, {
      proxy: options.proxy,
      tls: base.startsWith("https:") ? tlsOptions(options) : {},
      connectTimeoutMs: 1000 * setting("PKG_CLIENT_CONNECT_TIMEOUT", 20),
      connections: CONNECTIONS,
      redirects: MOST_REDIRECTS,
      privateHeaders: { "x-ipkg-uuid": options.uuid },
      signal: options.signal,
    });
  }

  async bytes(path: string, limit: number, request: Request = {}): Promise<Buffer> {
    const headers = { ...request.headers, "accept-encoding": "gzip" };
    return this.request(path, { ...request, headers }, async (reply) => {
      const body = await readBody(reply, limit);
      return reply.headers["content-encoding"] === "gzip" ? gunzipLimited(body, limit) : body;
    });
  }

  /** `consume` is given a successful reply, and is called again if the connection breaks while it reads. */
  async request<T>(path: string, request: Request, consume: (reply: Reply) => Promise<T>): Promise<T> {
    const { signal, log } = this.options;
    const attempts = request.once ? 1 : setting("PKG_CLIENT_MAX_TIMEOUT", 3);
    const pauseMs = (attempt: number, error: unknown): number => {
      log?.debug(`trying ${path} again: ${this.#reasonOf(error)}`);
      return FIRST_PAUSE_MS * 2 ** (attempt - 1);
    };
    try {
      return await withRetries({ attempts, mayPass, pauseMs, signal }, () => this.#send(path, request).then(consume));
    } catch (error) {
      if (signal?.aborted || !mayPass(error)) throw error;
      throw new GharialError("unreachable", `no answer from ${redactUrls(this.base)}`, {
        cause: this.#reasonOf(error),
      });
    }
  }

  async #send(path: string, request: Request): Promise<Reply> {
    const timeoutMs = 1000 * this.#stallSeconds * (request.once ? 30 : 1);
    const headers = { "user-agent": this.#agent, ...request.headers };
    const reply = await this.#http.send(path, { ...request, headers, timeoutMs });
    if (reply.statusCode < 300) return reply;
    const said = await complaintIn(reply);
    const passing = PASSING_STATUSES.includes(reply.statusCode) ? "busy" : "refused";
    const message = `${redactUrls(reply.url.href)} answered ${reply.statusCode}${said && `: ${said}`}`;
    throw new GharialError(reply.statusCode === 404 ? "not-found" : passing, message);
  }

  #reasonOf(error: unknown): string {
    if (isTimeout(error)) return `it sent nothing for ${this.#stallSeconds} seconds`;
    return messageOf(error instanceof AggregateError ? error.errors[0] : error).trim();
  }
}

function mayPass(error: unknown): boolean {
  return error instanceof GharialError ? error.code === "busy" : !hasCode(error, "ENOSPC", "EDQUOT", "EROFS", "EIO");
}

function gunzipLimited(body: Buffer, limit: number): Buffer {
  try {
    return gunzipSync(body, { maxOutputLength: limit });
  } catch (cause) {
    throw new GharialError("bad-reply", `the reply is damaged, or unpacks to over ${formatSize(limit)}`, { cause });
  }
}

/** What the server said of a failure: the first paragraph of a page, or the start of a text. */
async function complaintIn(reply: Reply): Promise<string> {
  let text = "";
  await receive(reply, 16 * KiB, (chunk) => (text += String(chunk))).catch(() => undefined);
  return (text.trimStart().startsWith("<") ? (/<p>([^<]*)/.exec(text)?.[1] ?? "") : text).trim().slice(0, 1000);
}

function tlsOptions({ sslKey, sslCert, caPath = SYSTEM_CA_PATH }: ConnectionOptions): SecureContextOptions {
  const bundle = join(caPath, "ca-certificates.crt");
  const inFolder = existsSync(bundle) ? [bundle] : listFolder(caPath).map((name) => join(caPath, name));
  const files = [...inFolder, process.env.NODE_EXTRA_CA_CERTS, process.env.SSL_CERT_FILE].flatMap((file) =>
    file && statSync(file, { throwIfNoEntry: false })?.isFile() ? file : [],
  );
  const read = (file: string | undefined): string | undefined =>
    file ? readTextFile(file, LIMITS.document).text : undefined;
  const builtIn = caPath === SYSTEM_CA_PATH && inFolder.length === 0 ? rootCertificates : [];
  return { ca: [...builtIn, ...files.map((file) => readFileSync(file))], key: read(sslKey), cert: read(sslCert) };
}

function setting(name: string, fallback: number): number {
  const value = Number(process.env[name]);
  return value > 0 ? value : fallback;
}
