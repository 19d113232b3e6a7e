// The one HTTP client: proxies, certificates, logins, redirects, time limits and retries.
import { createReadStream, statSync } from "node:fs";
import type { Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import type { SecureContextOptions, TLSSocket } from "node:tls";
import type { buildConnector, Dispatcher } from "undici";
import { GharialError, hasCode, InputError } from "./errors.js";
import { sha256 } from "./hash.js";
import { basicAuthorization, withEscapedLogin } from "./login.js";
import { formatSize, KiB } from "./size.js";

export type Reply = Dispatcher.ResponseData;
type Headers = Readonly<Record<string, string | undefined>>;

export interface HttpRequest {
  readonly method?: "GET" | "HEAD" | "POST";
  readonly headers?: Headers;
  readonly body?: Buffer | string | { readonly file: string };
  /** How long the server may stay silent, before its reply and within it. */
  readonly timeoutMs: number;
}

interface Proxied {
  /** Serves every host. Without it, `http_proxy`, `https_proxy` and `no_proxy` decide. */
  readonly proxy: string | undefined;
  readonly tls?: Pick<SecureContextOptions, "ca" | "key" | "cert">;
}

interface Direct {
  readonly direct: true;
  /** The SHA-256 of the server's certificate, in place of any authority. Nothing is sent to a server with another. */
  readonly fingerprint?: string;
}

export type HttpOptions = (Proxied | Direct) & {
  readonly signal?: AbortSignal;
  readonly connectTimeoutMs?: number;
  /** The most that are open to one server at a time. */
  readonly connections?: number;
  /** How many redirects a request follows; none by default. */
  readonly redirects?: number;
  /** Follows a redirect from HTTPS to HTTP too. */
  readonly allowDowngrade?: boolean;
  /** Like the URL's login, these do not follow a redirect to another server. */
  readonly privateHeaders?: Headers;
};

export interface RetryPolicy {
  readonly attempts: number;
  readonly mayPass: (error: unknown) => boolean;
  /** Is asked after each failure that is tried again. Attempts count from 1. */
  readonly pauseMs: (attempt: number, error: unknown) => number;
  readonly signal?: AbortSignal;
}

/** As undici's `EnvHttpProxyAgent` takes them. */
interface ProxySettings {
  readonly httpProxy: string | undefined;
  readonly httpsProxy: string | undefined;
  readonly noProxy: string | undefined;
  readonly token: string | undefined;
}

const LONGEST_UNWANTED_BODY = 16 * KiB;

/** Talks to the server of one URL, with the login that the URL holds. Disposing of it closes its connections. */
export class HttpClient implements AsyncDisposable {
  readonly #base: URL;
  readonly #options: HttpOptions;
  readonly #proxies: ProxySettings | undefined;
  #dispatcher: Promise<Dispatcher> | undefined;

  constructor(base: string | URL, options: HttpOptions) {
    this.#base = new URL(base);
    this.#options = options;
    this.#proxies = "direct" in options ? undefined : proxySettings(options.proxy);
  }

  /** Returns the reply whatever its status. `url` tells where it came from, after the redirects. */
  async send(path: string | URL, request: HttpRequest): Promise<Reply & { readonly url: URL }> {
    const { redirects = 0 } = this.#options;
    let url = new URL(path, this.#base);
    for (let followed = 0; ; followed++) {
      const reply = await this.#sendOnce(url, request);
      const next = followed < redirects ? this.#redirectIn(reply, url) : undefined;
      if (!next) return { ...reply, url };
      await receive(reply, LONGEST_UNWANTED_BODY, () => undefined).catch(() => undefined);
      url = next;
    }
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await (await this.#dispatcher)?.destroy();
  }

  async #sendOnce(url: URL, { method = "GET", headers = {}, body, timeoutMs }: HttpRequest): Promise<Reply> {
    const { privateHeaders, signal } = this.#options;
    const dispatcher = await (this.#dispatcher ??= this.#makeDispatcher());
    const isFile = typeof body === "object" && "file" in body;
    const own = Object.entries(headers).map(([name, value]) => [name.toLowerCase(), value] as const);
    const reply = await dispatcher.request({
      origin: url.origin,
      path: url.pathname + url.search,
      method,
      headers: {
        ...(url.origin === this.#base.origin && { ...privateHeaders, authorization: basicAuthorization(this.#base) }),
        ...Object.fromEntries(own),
        ...(isFile && { "content-length": String(statSync(body.file).size) }),
      },
      body: isFile ? createReadStream(body.file) : body,
      headersTimeout: timeoutMs,
      bodyTimeout: timeoutMs,
      signal,
    });
    // Hanging up on a body that nobody reads counts as its error. A reader still gets the error.
    reply.body.on("error", () => undefined);
    return reply;
  }

  #redirectIn({ statusCode, headers: { location } }: Reply, from: URL): URL | undefined {
    if (statusCode < 300 || statusCode >= 400 || typeof location !== "string") return undefined;
    const next = new URL(location, from);
    const allowed = ["https:", this.#options.allowDowngrade ? "http:" : from.protocol];
    return allowed.includes(next.protocol) ? next : undefined;
  }

  async #makeDispatcher(): Promise<Dispatcher> {
    // undici takes longer to load than a quick command takes to run.
    const { default: undici } = await import("undici");
    const options = this.#options;
    const { connections, connectTimeoutMs: timeout, signal } = options;
    if (!("direct" in options)) {
      const connect = { ...options.tls, timeout };
      // Many proxies open tunnels only for HTTPS.
      const settings = { ...this.#proxies, connect, requestTls: connect, connections, proxyTunnel: false };
      return new undici.EnvHttpProxyAgent(settings);
    }
    const { fingerprint } = options;
    if (fingerprint === undefined) return new undici.Agent({ connections, connect: { timeout, signal } });
    // A resumed session shows no certificate.
    const connect = undici.buildConnector({ timeout, signal, rejectUnauthorized: false, maxCachedSessions: 0 });
    return new undici.Agent({ connections, connect: pinned(connect, fingerprint) });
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

export async function readBody(reply: Reply, limit: number): Promise<Buffer> {
  const chunks: Buffer[] = [];
  await receive(reply, limit, (chunk) => chunks.push(chunk));
  return Buffer.concat(chunks);
}

/** Whether a request failed because the server was silent for too long. */
export function isTimeout(error: unknown): boolean {
  return hasCode(error, "UND_ERR_CONNECT_TIMEOUT", "UND_ERR_HEADERS_TIMEOUT", "UND_ERR_BODY_TIMEOUT");
}

/** Repeats `action` after a failure that may pass. Throws the last failure. */
export async function withRetries<T>(policy: RetryPolicy, action: () => Promise<T>): Promise<T> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await action();
    } catch (error) {
      policy.signal?.throwIfAborted();
      if (attempt >= policy.attempts || !policy.mayPass(error)) throw error;
      await sleep(policy.pauseMs(attempt, error));
    }
  }
}

function pinned(connect: buildConnector.connector, fingerprint: string): buildConnector.connector {
  const isTrusted = (socket: Socket | TLSSocket): boolean => {
    const certificate = "getPeerX509Certificate" in socket ? socket.getPeerX509Certificate() : undefined;
    return certificate !== undefined && sha256(certificate.raw) === fingerprint.toLowerCase();
  };
  return (server, done) =>
    connect(server, (error, socket) => {
      if (error) {
        done(error, null);
      } else if (isTrusted(socket)) {
        done(null, socket);
      } else {
        socket.destroy();
        const message = `${server.host ?? server.hostname} does not have the certificate that this machine was told to trust`;
        done(new GharialError("wrong-server", message), null);
      }
    });
}

function proxySettings(given: string | undefined): ProxySettings {
  const httpProxy = given === undefined ? proxyIn("http_proxy") : proxyUrl(given, "the proxy");
  const httpsProxy = given === undefined ? (proxyIn("https_proxy") ?? httpProxy) : httpProxy;
  // undici drops a login that has only one half. A token goes to both proxies, so they must not be two.
  const isOne = httpProxy === undefined || httpProxy === httpsProxy;
  const token = isOne && httpsProxy !== undefined ? basicAuthorization(httpsProxy) : undefined;
  return { httpProxy, httpsProxy, noProxy: given === undefined ? undefined : "", token };
}

function proxyIn(variable: string): string | undefined {
  const name = variable in process.env ? variable : variable.toUpperCase();
  const value = process.env[name];
  return value ? proxyUrl(value, name) : undefined;
}

/** As for curl, `HOST:PORT` means HTTP. The error leaves the text out, which may hold a password. */
function proxyUrl(text: string, subject: string): string {
  const url = text.includes("://") ? text : `http://${text}`;
  if (/^(https?|socks5?):/i.test(url) && URL.canParse(url)) return withEscapedLogin(url);
  throw new InputError("bad-proxy", `${subject} is not the address of an HTTP or SOCKS5 proxy`, {
    hint: "It has the form http://HOST:PORT or http://USER:PASSWORD@HOST:PORT.",
  });
}
