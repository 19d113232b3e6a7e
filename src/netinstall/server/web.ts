import { createReadStream, statSync } from "node:fs";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { createServer as createSecureServer } from "node:https";
import { join } from "node:path";
import { pipeline } from "node:stream/promises";
import { fingerprintOf, makeCertificate } from "../../base/certificate.js";
import { describeError, InputError } from "../../base/errors.js";
import { readIfPresent, writeFileAtomic } from "../../base/files.js";
import { HttpError, listen, readJson, sendJson } from "../../base/http-server.js";
import type { Logger } from "../../base/log.js";
import { Scope } from "../../base/scope.js";
import { readFact } from "../facts.js";
import { IMAGE_PARTS } from "../images.js";
import { MAX_REQUEST_SIZE } from "../protocol.js";
import type { Store } from "../store.js";
import { Dispatcher } from "./dispatcher.js";
import { type Addresses, menuScript } from "./ipxe.js";

export interface WebOptions {
  /** The address to listen on, and the one by which clients reach that. */
  readonly address: string;
  readonly publicAddress?: string;
  /** 0 takes any that is free. */
  readonly httpPort: number;
  readonly httpsPort: number;
  readonly log?: Logger;
}

type Handler = (request: IncomingMessage, response: ServerResponse) => Promise<void>;

const LIMITS = { headersTimeout: 10_000, requestTimeout: 20_000, maxHeaderSize: 8192 };
const MOST_CONNECTIONS = 10_000;
const STALLED_MS = 120_000;

/** Plain HTTP for what iPXE fetches, and HTTPS for manifests, profiles and reports. */
export async function startWeb(store: Store, options: WebOptions): Promise<Addresses & AsyncDisposable> {
  const { address, publicAddress = address, log } = options;
  await using scope = new Scope();
  const pem = await certificateOf(store, publicAddress);
  const dispatcher = scope.use(new Dispatcher(store, pem, log));
  const rate = new RateLimit();
  const guarded = (handle: Handler) => (request: IncomingMessage, response: ServerResponse) => {
    const answer = rate.allows(request.socket.remoteAddress)
      ? handle(request, response)
      : Promise.reject(new HttpError(429, "too many requests"));
    answer.catch((error: unknown) => {
      const status = error instanceof HttpError ? error.status : error instanceof InputError ? 400 : 500;
      if (response.headersSent) return void response.destroy();
      if (status === 500) log?.warning(describeError(error));
      sendJson(response, status, {
        error: status === 500 ? "the server failed; its log says why" : describeError(error),
      });
    });
  };

  const secure = createSecureServer(
    { ...LIMITS, key: pem, cert: pem, handshakeTimeout: LIMITS.requestTimeout },
    guarded((request, response) => answerClient(dispatcher, request, response)),
  );
  const plain = createServer(
    LIMITS,
    guarded((request, response) => answerLoader(dispatcher, addresses, request, response)),
  );
  for (const server of [secure, plain]) server.setTimeout(STALLED_MS).maxConnections = MOST_CONNECTIONS;
  const addresses: Addresses = {
    secure: `https://${publicAddress}:${scope.use(await listen(secure, address, options.httpsPort)).port}`,
    plain: `http://${publicAddress}:${scope.use(await listen(plain, address, options.httpPort)).port}`,
    fingerprint: fingerprintOf(pem),
  };
  const held = scope.move();
  return { ...addresses, [Symbol.asyncDispose]: () => held[Symbol.asyncDispose]() };
}

/** It is kept, since clients that are under way have pinned it. */
async function certificateOf(store: Store, address: string): Promise<string> {
  const file = store.secret("server.pem");
  const kept = readIfPresent(file);
  if (kept !== undefined) return kept;
  const pem = await makeCertificate([address]);
  store.prepare();
  writeFileAtomic(file, pem, { mode: 0o600 });
  return pem;
}

async function answerClient(dispatcher: Dispatcher, request: IncomingMessage, response: ServerResponse): Promise<void> {
  const { method, url } = request;
  if (method !== "POST" || (url !== "/manifest" && url !== "/report"))
    throw new HttpError(404, "there is no such page");
  const body = await readJson(request, MAX_REQUEST_SIZE);
  if (url === "/report") dispatcher.report(body);
  sendJson(response, 200, url === "/manifest" ? dispatcher.assign(body) : {});
}

async function answerLoader(
  dispatcher: Dispatcher,
  addresses: Addresses,
  { url, method }: IncomingMessage,
  response: ServerResponse,
): Promise<void> {
  const [, section, name, part] = (method === "GET" && url?.split("/")) || [];
  if (section === "boot" && name !== undefined) {
    const mac = readFact("mac", name);
    response
      .setHeader("content-type", "text/plain")
      .end(menuScript(mac, dispatcher.routeOf(mac), dispatcher.progress.isInstalled(mac), addresses));
    return;
  }
  const image = dispatcher.catalog.services.find((service) => service.name === name && service.enabled)?.image;
  if (section !== "images" || !image || !part || !IMAGE_PARTS.includes(part))
    throw new HttpError(404, "there is no such file");
  const file = join(image.folder, part);
  response.writeHead(200, { "content-type": "application/octet-stream", "content-length": statSync(file).size });
  await pipeline(createReadStream(file), response);
}

const BURST = 60;
const PER_SECOND = 10;
const MOST_ADDRESSES = 100_000;

/** A bucket of requests for each address, that fills again with time. */
class RateLimit {
  readonly #buckets = new Map<string | undefined, { left: number; time: number }>();

  allows(address: string | undefined, now: number = performance.now()): boolean {
    if (this.#buckets.size >= MOST_ADDRESSES) this.#buckets.clear();
    const { left, time } = this.#buckets.get(address) ?? { left: BURST, time: now };
    const available = Math.min(BURST, left + ((now - time) * PER_SECOND) / 1000);
    this.#buckets.set(address, { left: available >= 1 ? available - 1 : available, time: now });
    return available >= 1;
  }
}
