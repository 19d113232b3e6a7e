import { existsSync, readFileSync, statSync } from "node:fs";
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
import { formatSize, KiB } from "../../base/size.js";
import { readTextFile } from "../../base/text.js";
import { listFolder } from "../disk.js";
import { LIMITS } from "../limits.js";
import type { ConnectionOptions } from "./source.js";

export const CONNECTIONS = 8;
const SYSTEM_CA_PATH = "/etc/ssl/certs";
const MOST_REDIRECTS = 5;
const FIRST_PAUSE_MS = 200;
const PASSING_STATUSES = [408, 429, 500, 502, 503, 504];

export interface Request extends Omit<HttpRequest, "timeoutMs"> {
  /** For a request that changes something: it is sent once, and the server may take its time. */
  readonly once?: boolean;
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
