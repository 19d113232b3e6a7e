import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { createServer as createTlsServer } from "node:https";
import { basename, dirname } from "node:path";
import type { ErrorCode } from "../../base/error-codes.js";
import { describeError, GharialError, InputError } from "../../base/errors.js";
import { listen } from "../../base/http-server.js";
import type { Operation } from "../../base/log.js";
import { packageVersion } from "../../base/package.js";
import { splitOnce } from "../../base/parse.js";
import { groupBy, unique } from "../collections.js";
import { lastChanged } from "../repository/maintain.js";
import { type ListedManifest, listedManifests } from "../repository/query.js";
import type { Repository } from "../repository/repository.js";
import { cachedFor, type Exchange, notFound, type Route, reply, TEXT } from "./exchange.js";
import { packageList, packagePage } from "./pages.js";
import * as publishing from "./publishing.js";
import * as reading from "./reading.js";

/** Each mode offers what those before it do. */
const MODES = ["mirror", "read-only", "writable"] as const;
const STATUSES: Partial<Record<ErrorCode, number>> = { "not-found": 404, "wrong-method": 405, "too-large": 413 };
const READ = ["GET", "HEAD"];

export interface DepotOptions extends Operation {
  /** `read-only` by default. A `mirror` is a content mirror, which serves only payloads. A `writable` depot lets everyone who can reach it publish. */
  readonly mode?: (typeof MODES)[number];
  /** Loopback by default. */
  readonly address?: string | undefined;
  /** 0 takes any that is free. */
  readonly port: number;
  /** An image's downloads, where a payload is looked for that the repository lacks. */
  readonly cache?: string | undefined;
  /** Operations to leave out: `search` or `search/1`. */
  readonly disabled?: readonly string[];
  /** PEM. With `ca`, clients need a certificate from that authority. */
  readonly tls?:
    | { readonly key: Buffer; readonly cert: Buffer; readonly ca?: Buffer; readonly passphrase?: string }
    | undefined;
  /** After so long without a byte, a client is cut off. */
  readonly idleSeconds?: number | undefined;
  readonly onRequest?: (request: IncomingMessage, status: number) => void;
}

export interface Depot extends AsyncDisposable {
  readonly url: string;
}

type Endpoint = readonly [name: string, mode: (typeof MODES)[number], methods: readonly string[], route: Route];

const ENDPOINTS: readonly Endpoint[] = [
  ["abandon/0", "writable", ["GET"], publishing.abandon],
  ["add/0", "writable", ["POST"], publishing.addAction],
  ["admin/0", "writable", ["GET"], publishing.administer],
  ["append/0", "writable", ["GET"], publishing.append],
  ["browse/0", "read-only", READ, packagePage],
  ["catalog/1", "read-only", READ, reading.catalog],
  ["close/0", "writable", ["GET"], publishing.close],
  ["file/0", "mirror", ["GET"], reading.payload],
  ["file/1", "mirror", ["GET"], reading.payload],
  ["file/1", "writable", ["POST"], publishing.uploadPayload],
  ["file/2", "mirror", ["GET"], reading.payload],
  ["file/2", "mirror", ["HEAD"], reading.payloadFacts],
  ["index/0", "writable", ["GET"], publishing.administer],
  ["info/0", "read-only", READ, reading.info],
  ["manifest/0", "read-only", READ, reading.manifest],
  ["manifest/1", "read-only", READ, reading.manifest],
  ["manifest/1", "writable", ["POST"], publishing.uploadManifest],
  ["open/0", "writable", ["GET"], publishing.open],
  ["p5i/0", "read-only", READ, reading.p5i],
  ["publisher/0", "mirror", READ, reading.publishers],
  ["publisher/1", "mirror", READ, reading.publishers],
  ["search/1", "read-only", ["GET", "POST"], reading.search],
  ["status/0", "mirror", READ, reading.status],
];
const OPERATIONS = new Set(["versions", ...ENDPOINTS.map(([name]) => splitOnce(name, "/")[0])]);

/** Serves a repository by the depot protocol, until disposed of. */
export async function startDepot(repository: Repository, options: DepotOptions): Promise<Depot> {
  const { address = "127.0.0.1", port, tls, idleSeconds = 60 } = options;
  const handle = createHandler(repository, options);
  const server = tls ? createTlsServer({ ...tls, requestCert: tls.ca !== undefined }, handle) : createServer(handle);
  // An upload may take any time, as long as it keeps coming.
  server.requestTimeout = 0;
  server.timeout = 1000 * idleSeconds;
  const listener = await listen(server, address, port);
  const host = address.includes(":") ? `[${address}]` : address;
  return {
    url: `${tls ? "https" : "http"}://${host}:${listener.port}/`,
    [Symbol.asyncDispose]: async () => {
      listener[Symbol.dispose]();
      await once(server, "close");
    },
  };
}

function createHandler(
  repository: Repository,
  options: DepotOptions,
): (request: IncomingMessage, response: ServerResponse) => void {
  const endpoints = endpointsFor(options);
  const listings = new Map<string, { stamp: string; manifests: ListedManifest[] }>();
  const listed = (publisher: string): ListedManifest[] => {
    const stamp = lastChanged(repository, publisher);
    if (listings.get(publisher)?.stamp !== stamp)
      listings.set(publisher, { stamp, manifests: listedManifests(repository, publisher) });
    return listings.get(publisher)?.manifests ?? [];
  };
  const serve = async (request: IncomingMessage, response: ServerResponse): Promise<void> => {
    const [path, search] = splitOnce(request.url ?? "/", "?");
    const parts = path.split("/").filter(Boolean);
    const [isFirstOperation = true, isSecondOperation = false] = parts.map((part) => OPERATIONS.has(part));
    const namesPublisher = !isFirstOperation || isSecondOperation;
    const publisher = namesPublisher ? parts.shift() : undefined;
    if (publisher !== undefined && !repository.publishers().includes(publisher)) {
      throw parts.length > 0
        ? new GharialError("unknown-publisher", `there is no publisher ${publisher}`)
        : notFound(`${path} was not found`);
    }
    const route =
      parts.length === 0 && options.mode !== "mirror"
        ? packageList
        : findRoute(endpoints, parts.slice(0, 2).join("/"), request);
    const argument = parts.slice(2).join("/");
    const exchange: Exchange = {
      request,
      response,
      repository,
      publisher,
      argument,
      query: new URLSearchParams(search),
      cache: options.cache,
      listed,
    };
    await route(exchange);
  };
  return (request, response) => {
    response.on("close", () => options.onRequest?.(request, response.statusCode));
    serve(request, response).catch((error: unknown) => replyWithError(response, error, options));
  };
}

function endpointsFor({ mode = "read-only", disabled = [] }: DepotOptions): Endpoint[] {
  const unknown = disabled.find((off) => !ENDPOINTS.some(([name]) => `${name}/`.startsWith(`${off}/`)));
  if (unknown !== undefined) throw new InputError("usage", `there is no operation ${unknown} to leave out`);
  const offered = ENDPOINTS.filter(
    ([name, needs]) =>
      MODES.indexOf(needs) <= MODES.indexOf(mode) && !disabled.some((off) => `${name}/`.startsWith(`${off}/`)),
  );
  const names = unique([...offered.map(([name]) => name), "versions/0"]).filter((name) => name !== "browse/0");
  const operations = groupBy(names, dirname);
  const lines = [...operations].map(([operation, all]) => [operation, ...all.map((name) => basename(name))].join(" "));
  const text = [`pkg-server gharial-${packageVersion()}`, ...lines, ""].join("\n");
  return [...offered, ["versions/0", "mirror", READ, ({ response }) => reply(response, TEXT, text, cachedFor(300))]];
}

function findRoute(endpoints: readonly Endpoint[], name: string, { method = "GET", headers }: IncomingMessage): Route {
  const named = endpoints.filter(([candidate]) => candidate === name);
  if (named.length === 0) throw notFound(`this depot does not offer ${name}`);
  const [, needs, , route] = named.find(([, , methods]) => methods.includes(method)) ?? [];
  if (!route) throw new GharialError("wrong-method", `${name} does not take ${method} here`);
  // The protocol changes things by GET, so any page in a browser on this machine could otherwise publish.
  if (needs === "writable" && (headers["sec-fetch-site"] ?? headers.origin))
    throw new GharialError("refused", "browsers cannot publish");
  return route;
}

/** What went wrong on this side is for the log, and not for the client. */
function replyWithError(response: ServerResponse, error: unknown, { log }: Operation): void {
  const isClients = error instanceof GharialError || error instanceof URIError;
  if (!isClients && !response.destroyed) log?.warning(`a request failed: ${describeError(error)}`);
  if (response.headersSent) return void response.destroy();
  const status = isClients ? ((error instanceof GharialError ? STATUSES[error.code] : undefined) ?? 400) : 500;
  reply(response, TEXT, `${isClients ? describeError(error) : "the depot failed; its log says why"}\n`, {}, status);
}
