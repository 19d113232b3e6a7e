import { randomBytes, timingSafeEqual } from "node:crypto";
import { readFileSync } from "node:fs";
import { createServer, type IncomingMessage, type Server, type ServerResponse } from "node:http";
import { createServer as createSecureServer } from "node:https";
import { isIP } from "node:net";
import { hostname, networkInterfaces } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import { describeError, InputError } from "../base/errors.js";
import { HttpError, listen, readJson, sendJson } from "../base/http-server.js";
import type { Logger } from "../base/log.js";
import { packagePath } from "../base/package.js";
import { split } from "../base/parse.js";
import { KiB } from "../base/size.js";
import { Dialogue } from "../dialogue/dialogue.js";
import type { PageBlock } from "../dialogue/view.js";

/** A program in which each browser window has a dialogue of its own. The page makes up its window's id. */
export interface Windows {
  find(window: string): Dialogue<PageBlock> | undefined;
  /** Opens the window if it is new, and leads it to an address that a view has had. */
  go(window: string, address: string): Dialogue<PageBlock>;
  /** Ends all work, and leaves in each view what became of it. */
  stop(): Promise<void>;
}

export type Served = Dialogue<PageBlock> | Windows;

export interface ServeOptions {
  /** An IP address; 127.0.0.1 by default. Any but a loopback one is served over HTTPS. */
  readonly listen?: string;
  /** By default, any that is free. */
  readonly port?: number;
  readonly log?: Logger;
}

export interface PageServer extends Disposable {
  /** Each holds the token. */
  readonly urls: readonly string[];
  /** The SHA-256 of the certificate, as browsers show it. */
  readonly fingerprint: string | undefined;
  /** Tells the open pages that nothing more will happen. */
  end(): Promise<void>;
}

/** The id of the one window of all requests that name none. */
const SHARED_WINDOW = "";
const MOST_REQUEST_BYTES = 32 * KiB;
/** Proxies give up on a request that is silent for much longer. */
const LONGEST_WAIT_MS = 25_000;
/** A browser has six connections for all its windows. Were they all waiting, no click would get through. */
const MOST_LONG_WAITS = 4;
const SHORT_WAIT_MS = 500;
const PARTING_STEP_MS = 100;
const MOST_PARTING_STEPS = 30;
const ASSETS = new Map([
  ["", ["index.html", "text/html; charset=utf-8"]],
  ["page.js", ["page.js", "text/javascript; charset=utf-8"]],
  ["page.css", ["page.css", "text/css; charset=utf-8"]],
  ["icon.svg", ["icon.svg", "image/svg+xml"]],
]);
const HEADERS = {
  "content-security-policy": "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  "cache-control": "no-store",
  // The address holds the token. With `no-referrer`, browsers would also hide the page's own origin.
  "referrer-policy": "same-origin",
  "x-content-type-options": "nosniff",
  "cross-origin-resource-policy": "same-origin",
};

/** Serves a dialogue to whoever has the address. All its state is here, so a page can be reloaded at any time. */
export async function serveDialogue(served: Served, options: ServeOptions = {}): Promise<PageServer> {
  const { listen: address = "127.0.0.1", port = 0, log } = options;
  if (isIP(address) === 0) throw new InputError("usage", `"${address}" is not an IP address`);
  const isLocal = /^(127\.|::1$)/.test(address);
  const addresses = /^[0:.]+$/.test(address) ? ownAddresses(address) : [address];
  const names = [...addresses, isLocal ? "localhost" : hostname()];
  const { server, fingerprint } = isLocal
    ? { server: createServer(), fingerprint: undefined }
    : await secureServer(names);
  const listening = await listen(server, address, port);
  const origins = names.map(
    (name) => new URL(`${isLocal ? "http" : "https"}://${isIP(name) === 6 ? `[${name}]` : name}:${listening.port}`),
  );
  const token = randomBytes(16).toString("hex");
  const followers = new Followers();

  server.on("request", (request: IncomingMessage, response: ServerResponse) => {
    for (const [name, value] of Object.entries(HEADERS)) response.setHeader(name, value);
    const respond = async (): Promise<void> =>
      route(followers, served, admit(request, origins, token), request, response);
    respond().catch((error: unknown) => {
      const status = error instanceof HttpError ? error.status : error instanceof InputError ? 409 : 500;
      if (status === 500) log?.warning(describeError(error));
      if (!response.headersSent) sendJson(response, status, { error: describeError(error) });
    });
  });
  const urls = origins.slice(0, addresses.length).map(({ origin }) => `${origin}/${token}/`);
  return { urls, fingerprint, end: () => followers.end(), [Symbol.dispose]: () => listening[Symbol.dispose]() };
}

function ownAddresses(wildcard: string): string[] {
  const all = Object.values(networkInterfaces()).flatMap((list) => list ?? []);
  const reached = all.filter(({ family, scopeid }) => !scopeid && (family === "IPv4" || wildcard.includes(":")));
  return reached.sort((a, b) => Number(a.internal) - Number(b.internal)).map(({ address }) => address);
}

async function secureServer(names: readonly string[]): Promise<{ server: Server; fingerprint: string }> {
  // The x509 library is large, and every install would load it.
  const { fingerprintOf, makeCertificate } = await import("../base/certificate.js");
  const pem = await makeCertificate(names);
  return {
    server: createSecureServer({ key: pem, cert: pem }),
    fingerprint: fingerprintOf(pem)
      .toUpperCase()
      .replace(/..(?!$)/g, "$&:"),
  };
}

/** Returns what follows the token. The host's name is checked because any site can point its own at this machine. */
function admit({ headers, url = "/" }: IncomingMessage, origins: readonly URL[], token: string): string {
  // The port may differ, behind a tunnel.
  const host = headers.host?.toLowerCase();
  const own = origins.find((origin) => origin.hostname === host?.replace(/:\d+$/, ""));
  if (host === undefined || !own) throw new HttpError(403, "this server is not known by that name");
  if (headers.origin !== undefined && headers.origin !== `${own.protocol}//${host}`)
    throw new HttpError(403, "other sites may not use this one");
  const expected = Buffer.from(`/${token}/`);
  const given = Buffer.from(url).subarray(0, expected.length);
  if (given.length === expected.length && timingSafeEqual(given, expected)) return url.slice(expected.length);
  throw new HttpError(403, "use the whole address that Gharial printed");
}

async function route(
  followers: Followers,
  served: Served,
  target: string,
  request: IncomingMessage,
  response: ServerResponse,
): Promise<void> {
  const [path, search] = split(target, "?");
  const query = new URLSearchParams(search);
  const name = [request.method, path].join(" ");
  const [file, type] = (request.method === "GET" && ASSETS.get(path)) || [];
  if (file !== undefined) {
    const content = readFileSync(packagePath("dist/web", file));
    response.writeHead(200, { "content-type": type }).end(content);
    return;
  }
  const window = query.get("window") ?? SHARED_WINDOW;
  if (name === "POST go") {
    const { address } = await readJson(request, MOST_REQUEST_BYTES);
    if (typeof address !== "string") throw new HttpError(400, "the request has no address");
    followers.send(window, served instanceof Dialogue ? served : served.go(window, address), response);
    return;
  }
  const dialogue = served instanceof Dialogue ? served : dialogueOf(served, window);
  const offered = dialogue.view().downloads?.find((one) => name === `GET files/${one}`);
  if (offered !== undefined) {
    const content = await dialogue.download?.(offered);
    response
      .writeHead(200, { "content-type": "text/plain; charset=utf-8", "content-disposition": "attachment" })
      .end(content);
    return;
  }
  if (name === "GET view") {
    await followers.untilChanged(window, dialogue, Number(query.get("after")), response);
  } else if (name === "POST answer" || name === "POST act") {
    const { page, visit, id, value } = await readJson(request, MOST_REQUEST_BYTES);
    // A second click, or a second window, must not act on a page that it has not shown.
    if (followers.isOver || page !== dialogue.view().page || visit !== dialogue.view().visit)
      throw new HttpError(409, "that page is no longer shown");
    if (typeof id !== "string") throw new HttpError(400, "the request names nothing");
    if (path === "act") dialogue.act(id);
    else dialogue.answer(id, value);
  } else {
    throw new HttpError(404, "there is no such page");
  }
  followers.send(window, dialogue, response);
}

/** The shared window begins at the first page. */
function dialogueOf(windows: Windows, window: string): Dialogue<PageBlock> {
  const dialogue = windows.find(window) ?? (window === SHARED_WINDOW ? windows.go(window, "") : undefined);
  if (dialogue) return dialogue;
  throw new HttpError(410, "that window has been forgotten");
}

/** The pages that follow a view, each by asking again and again for a newer one. */
class Followers {
  isOver = false;
  readonly #waits = new Set<AbortController>();
  /** The windows that are open, as far as we know, and have not had their last view. */
  readonly #following = new Set<string>();

  async untilChanged(
    window: string,
    dialogue: Dialogue<PageBlock>,
    revision: number,
    response: ServerResponse,
  ): Promise<void> {
    if (this.isOver) return;
    const wait = new AbortController();
    const timer = setTimeout(() => wait.abort(), this.#waits.size < MOST_LONG_WAITS ? LONGEST_WAIT_MS : SHORT_WAIT_MS);
    this.#waits.add(wait);
    response.on("close", () => {
      if (!response.writableEnded) this.#following.delete(window);
      wait.abort();
    });
    await dialogue.changed(revision, wait.signal).catch(() => undefined);
    this.#waits.delete(wait);
    clearTimeout(timer);
  }

  send(window: string, dialogue: Dialogue<PageBlock>, response: ServerResponse): void {
    const view = dialogue.view();
    if (this.isOver || view.isOver) this.#following.delete(window);
    else if (window !== SHARED_WINDOW && !response.destroyed) this.#following.add(window);
    const last = { revision: view.revision + 1, isOver: true, actions: [], downloads: undefined };
    sendJson(response, 200, this.isOver ? { ...view, ...last } : view);
  }

  /** Gives each page a moment to fetch its last view. */
  async end(): Promise<void> {
    this.isOver = true;
    for (const wait of this.#waits) wait.abort();
    for (let step = 0; this.#following.size > 0 && step < MOST_PARTING_STEPS; step++) await sleep(PARTING_STEP_MS);
    await sleep(PARTING_STEP_MS);
  }
}
