import { createReadStream, existsSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { rootCertificates } from "node:tls";
import { type Dispatcher, EnvHttpProxyAgent } from "undici";
import type { ErrorCode } from "../../base/error-codes.js";
import { GharialError, hasCode, messageOf } from "../../base/errors.js";
import { redactUrls } from "../../base/log.js";
import { basicAuthorization } from "../../base/login.js";
import { packageVersion } from "../../base/package.js";
import { proxySettings } from "../../base/proxy.js";
import { formatSize, KiB } from "../../base/size.js";
import { readTextFile } from "../../base/text.js";
import { zlib } from "../builtins.js";
import { listFolder } from "../disk.js";
import { LIMITS } from "../limits.js";
import type { ConnectionOptions } from "./source.js";

export const CONNECTIONS = 8;
const SYSTEM_CA_PATH = "/etc/ssl/certs";
const MOST_REDIRECTS = 5;
const FIRST_PAUSE_MS = 200;
const PASSING_STATUSES = [408, 429, 500, 502, 503, 504];
const STALLS: readonly ErrorCode[] = ["UND_ERR_HEADERS_TIMEOUT", "UND_ERR_BODY_TIMEOUT", "UND_ERR_CONNECT_TIMEOUT"];
const LOCAL_FAILURES: readonly ErrorCode[] = ["ENOSPC", "EDQUOT", "EROFS", "EIO"];

export type Reply = Dispatcher.ResponseData;

export interface Request {
  readonly method?: "GET" | "HEAD" | "POST";
  readonly headers?: Readonly<Record<string, string>>;
  readonly body?: Buffer | { readonly file: string };
  /** For a request that changes something: it is sent once, and the server may take its time. */
  readonly once?: boolean;
}

/** Talks to one server. It follows redirects, tries again after a failure that may pass, and gives up on a stall. */
export class HttpClient {
  readonly #dispatcher: Dispatcher;
  readonly #stallSeconds = setting("PKG_CLIENT_LOWSPEED_TIMEOUT", 20);
  readonly #agent = `pkg/gharial-${packageVersion()}`;

  constructor(
    readonly base: string,
    private readonly options: ConnectionOptions = {},
  ) {
    const tls = base.startsWith("https:") ? tlsOptions(options) : {};
    const connect = { ...tls, timeout: 1000 * setting("PKG_CLIENT_CONNECT_TIMEOUT", 20) };
    const proxies = proxySettings(options.proxy);
    const settings = { ...proxies, connect, requestTls: connect, connections: CONNECTIONS, proxyTunnel: false };
    this.#dispatcher = new EnvHttpProxyAgent(settings);
  }

  async bytes(path: string, limit: number, request: Request = {}): Promise<Buffer> {
    const headers = { ...request.headers, "accept-encoding": "gzip" };
    return this.request(path, { ...request, headers }, async (reply) => {
      const chunks: Buffer[] = [];
      await receive(reply, limit, (chunk) => chunks.push(chunk));
      const body = Buffer.concat(chunks);
      return reply.headers["content-encoding"] === "gzip" ? gunzipLimited(body, limit) : body;
    });
  }

  /** `consume` is given a successful reply, and is called again if the connection breaks while it reads. */
  async request<T>(path: string, request: Request, consume: (reply: Reply) => Promise<T>): Promise<T> {
    const { signal, log } = this.options;
    const tries = request.once ? 1 : setting("PKG_CLIENT_MAX_TIMEOUT", 3);
    for (let attempt = 1; ; attempt++) {
      try {
        return await consume(await this.#send(new URL(path, this.base), request));
      } catch (error) {
        signal?.throwIfAborted();
        const mayPass = error instanceof GharialError ? error.code === "busy" : !hasCode(error, ...LOCAL_FAILURES);
        if (!mayPass) throw error;
        const cause = hasCode(error, ...STALLS) ? `it sent nothing for ${this.#stallSeconds} seconds` : reasonOf(error);
        if (attempt >= tries)
          throw new GharialError("unreachable", `no answer from ${redactUrls(this.base)}`, { cause });
        log?.debug(`trying ${path} again: ${cause}`);
        await sleep(FIRST_PAUSE_MS * 2 ** (attempt - 1));
      }
    }
  }

  async #send(url: URL, request: Request, redirects: number = 0): Promise<Reply> {
    const { method = "GET", body } = request;
    const patience = 1000 * this.#stallSeconds * (request.once ? 30 : 1);
    const isFile = body && "file" in body;
    const reply = await this.#dispatcher.request({
      origin: url.origin,
      path: url.pathname + url.search,
      method,
      headers: {
        ...this.#headers(url),
        ...request.headers,
        ...(isFile && { "content-length": String(statSync(body.file).size) }),
      },
      body: isFile ? createReadStream(body.file) : body,
      headersTimeout: patience,
      bodyTimeout: patience,
      signal: this.options.signal,
    });
    if (reply.statusCode < 300) return reply;
    const said = await complaintIn(reply);
    const { location } = reply.headers;
    if (typeof location === "string" && reply.statusCode < 400 && redirects < MOST_REDIRECTS) {
      const next = new URL(location, url);
      if (next.protocol === "https:" || next.protocol === url.protocol) return this.#send(next, request, redirects + 1);
    }
    const passing = PASSING_STATUSES.includes(reply.statusCode) ? "busy" : "refused";
    const message = `${redactUrls(url.href)} answered ${reply.statusCode}${said && `: ${said}`}`;
    throw new GharialError(reply.statusCode === 404 ? "not-found" : passing, message);
  }

  /** A redirect to another server takes neither the password nor the image's identity along. */
  #headers(url: URL): Record<string, string | undefined> {
    if (url.origin !== new URL(this.base).origin) return { "user-agent": this.#agent };
    const authorization = basicAuthorization(this.base);
    return { "user-agent": this.#agent, "x-ipkg-uuid": this.options.uuid, authorization };
  }
}

/** Feeds the body to `sink`, and hangs up on one that is longer than `limit`. */
export async function receive(reply: Reply, limit: number, sink: (chunk: Buffer) => unknown): Promise<void> {
  let total = 0;
  for await (const chunk of reply.body as AsyncIterable<Buffer>) {
    total += chunk.length;
    if (total > limit) throw new GharialError("too-large", `the server sent more than ${formatSize(limit)}`);
    sink(chunk);
  }
}

function gunzipLimited(body: Buffer, limit: number): Buffer {
  try {
    return zlib().gunzipSync(body, { maxOutputLength: limit });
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

function reasonOf(error: unknown): string {
  return messageOf(error instanceof AggregateError ? error.errors[0] : error).trim();
}

function tlsOptions({ sslKey, sslCert, caPath = SYSTEM_CA_PATH }: ConnectionOptions): Record<string, unknown> {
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
