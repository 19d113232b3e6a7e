import { randomBytes, timingSafeEqual } from "node:crypto";
import { readFileSync } from "node:fs";
import { createServer, type IncomingMessage, type Server, type ServerResponse } from "node:http";
import { isIP } from "node:net";
import { hostname, networkInterfaces } from "node:os";
import { describeError, InputError } from "../base/errors.js";
import { HttpError, listen, readJson, sendJson } from "../base/http-server.js";
import type { Logger } from "../base/log.js";
import { packagePath } from "../base/package.js";
import { KiB } from "../base/size.js";
import { Dialogue } from "../dialogue/dialogue.js";
import type { PageBlock } from "../dialogue/view.js";
import { Followers } from "./followers.js";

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

export interface Site extends Disposable {
  /** Each holds the token. */
  readonly urls: readonly string[];
  /** The SHA-256 of the certificate, as browsers show it. */
  readonly fingerprint: string | undefined;
  /** Tells the open pages that nothing more will happen. */
  end(): Promise<void>;
}

const MOST_REQUEST_BYTES = 32 * KiB;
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
export async function serveDialogue(served: Served, options: ServeOptions = {}): Promise<Site> {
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
  const [{ makeCertificate, fingerprintOf }, https] = await Promise.all([
    import("../base/certificate.js"),
    import("node:https"),
  ]);
  const pem = await makeCertificate(names);
  return {
    server: https.createServer({ key: pem, cert: pem }),
    fingerprint: fingerprintOf(pem)
      .toUpperCase()
      .replace(/..(?!$)/g, "$&:"),
  };
}

/** Returns what follows the token. The host's name is checked because any site can point its own at this machine. */
function admit({ headers, url = "" }: IncomingMessage, origins: readonly URL[], token: string): string {
  // The port may differ, behind a tunnel.
  const host = headers.host?.toLowerCase() ?? "";
  const own = origins.find((origin) => origin.hostname === host.replace(/:\d+$/, ""));
  if (!own) throw new HttpError(403, "this server is not known by that name");
  if (headers.origin !== undefined && headers.origin !== `${own.protocol}//${host}`)
    throw new HttpError(403, "other sites may not use this one");
  const [expected, given] = [Buffer.from(`/${token}/`), Buffer.from(url).subarray(0, token.length + 2)];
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
  const [path = "", search] = target.split("?");
  const query = new URLSearchParams(search);
  const name = `${request.method ?? ""} ${path}`;
  const [file, type] = (request.method === "GET" && ASSETS.get(path)) || [];
  if (file !== undefined) {
    const content = readFileSync(packagePath("dist/web", file));
    response.writeHead(200, { "content-type": type }).end(content);
    return;
  }
  const window = query.get("window") ?? "";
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

/** Requests that name no window share one, which begins at the first page. */
function dialogueOf(windows: Windows, window: string): Dialogue<PageBlock> {
  const dialogue = windows.find(window) ?? (window === "" ? windows.go(window, "") : undefined);
  if (dialogue) return dialogue;
  throw new HttpError(410, "that window has been forgotten");
}
