import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { setImmediate as yieldToEvents } from "node:timers/promises";
import { gunzipSync } from "node:zlib";
import { InputError } from "../../base/errors.js";
import { readIfPresent } from "../../base/files.js";
import { unique } from "../collections.js";
import type { Action } from "../formats/action.js";
import { isCatalogFile } from "../formats/catalog.js";
import { formatFmri, type PackageId, parsePackageId } from "../formats/fmri.js";
import { attributeValues, parseManifest } from "../formats/manifest.js";
import { formatP5i, P5I_TYPE } from "../formats/p5i.js";
import { Pattern } from "../formats/pattern.js";
import { contentHashValue, formatBytes, payloadName, totalSize } from "../formats/payloads.js";
import { longDate, parseTimestamp } from "../formats/time.js";
import { LIMITS } from "../limits.js";
import { measure, pathInStore } from "../payload/store.js";
import { repositoryStatus, searchRepository } from "../repository/query.js";
import { formatHit, parseRequest, RESULTS_HEADING } from "../search/wire.js";
import {
  cachedFor,
  type Exchange,
  notFound,
  publisherOf,
  type Route,
  reply,
  replyWithFile,
  TEXT,
  wholeBody,
} from "./exchange.js";

const YEAR = 31_536_000;
const PACKAGES_PER_YIELD = 50;

export const publishers: Route = ({ response, repository, publisher }) => {
  const names = publisher === undefined ? repository.publishers() : [publisher];
  reply(response, P5I_TYPE, formatP5i(names.map((name) => repository.publisherInfo(name))), cachedFor(300));
};

export const catalog: Route = (exchange) => {
  const { repository, argument } = exchange;
  if (!isCatalogFile(argument)) throw notFound(`there is no catalog file ${argument}`);
  return replyWithFile(exchange, repository.folder(publisherOf(exchange), "catalog", argument), TEXT, cachedFor(0));
};

/** Not cached for long, since signing changes a manifest. */
export const manifest: Route = (exchange) =>
  replyWithFile(exchange, exchange.repository.manifestFile(idIn(exchange)), TEXT, cachedFor(0));

export const payload: Route = (exchange) =>
  replyWithFile(exchange, payloadIn(exchange), "application/data", cachedFor(YEAR));

/** Tells a publisher whether a payload is here, and how it is compressed. */
export const payloadFacts: Route = (exchange) => {
  const { size, sha1, strong } = measure({ file: payloadIn(exchange) });
  const facts = {
    "x-ipkg-attr-0": `chash=${sha1}`,
    "x-ipkg-attr-1": `pkg.content-hash=${contentHashValue("gzip", strong)}`,
  };
  reply(exchange.response, "application/data", "", { ...facts, "content-length": size });
};

export const status: Route = ({ response, repository }) => {
  const body = `${JSON.stringify({ repository: repositoryStatus(repository), version: 1 }, undefined, 2)}\n`;
  reply(response, "application/json; charset=utf-8", body, cachedFor(0));
};

export const p5i: Route = (exchange) => {
  const publisher = publisherOf(exchange);
  const text = decodeURIComponent(exchange.argument).replace(/\.p5i$/, "");
  const pattern = new Pattern(text);
  const names = unique(pattern.select(exchange.listed(publisher).map(({ id }) => id)).map(({ name }) => name));
  if (names.length === 0) throw notFound(`no package matches ${text}`);
  const packages = names.map((name) => (pattern.version === undefined ? name : `${name}@${pattern.version}`));
  const body = formatP5i([{ ...exchange.repository.publisherInfo(publisher), packages }]);
  reply(exchange.response, P5I_TYPE, body, cachedFor(300));
};

export const info: Route = (exchange) => {
  const id = idIn(exchange);
  const actions = actionsOf(exchange, id);
  const { release, build, branch, timestamp } = id.version;
  const fields = {
    Name: id.name,
    Summary: attributeValues(actions, "pkg.summary")[0] ?? "",
    Publisher: id.publisher,
    Version: release,
    "Build Release": build,
    Branch: branch ?? "None",
    "Packaging Date": longDate(parseTimestamp(timestamp) ?? new Date(0)),
    Size: formatBytes(totalSize(actions, "pkg.size")),
    "Compressed Size": formatBytes(totalSize(actions, "pkg.csize")),
    FMRI: formatFmri(id),
  };
  const licences = actions
    .filter(({ type }) => type === "license")
    .map((action) => readFileSync(exchange.repository.payloadFile(id.publisher, payloadName(action))))
    .map((stored) => String(gunzipSync(stored, { maxOutputLength: LIMITS.document })));
  const lines = Object.entries(fields).map(([label, value]) => `${label.padStart(15)}: ${value}`);
  reply(exchange.response, TEXT, [...lines, "", "License:", licences.join("\n"), ""].join("\n"), cachedFor(300));
};

/** Results are sent as they are found, and other clients are served in between. */
export const search: Route = async (exchange) => {
  const { request, response, repository, argument } = exchange;
  const form =
    request.method === "POST"
      ? new URLSearchParams(String(await wholeBody(exchange, 16 * LIMITS.query)))
      : exchange.query;
  const searches = (argument === "" ? [...form.values()] : [decodeURIComponent(argument)]).map(parseRequest);
  if (searches.length === 0) throw new InputError("bad-query", "the query is missing");
  const publisher = publisherOf(exchange);
  const send = async (text: string): Promise<void> => {
    if (!response.headersSent)
      response.writeHead(200, { "content-type": TEXT, ...cachedFor(0) }).write(RESULTS_HEADING);
    if (!response.write(text)) await drained(response);
  };
  for (const [number, { query, start, limit }] of searches.entries()) {
    let found = 0;
    let looked = 0;
    for (const hits of searchRepository(repository, publisher, query, exchange.listed(publisher))) {
      const wanted = hits.slice(Math.max(start - found, 0), start + limit - found);
      found += hits.length;
      if (wanted.length > 0) await send(wanted.map((hit) => formatHit(number, hit)).join(""));
      if (++looked % PACKAGES_PER_YIELD === 0) await yieldToEvents();
      if (found >= start + limit || response.destroyed) break;
    }
  }
  if (!response.headersSent) response.writeHead(204);
  response.end();
};

export function actionsOf({ repository }: Exchange, id: PackageId): Action[] {
  const text = readIfPresent(repository.manifestFile(id));
  if (text === undefined) throw notFound(`${formatFmri(id)} is not published here`);
  return parseManifest(text, formatFmri(id));
}

export function idIn(exchange: Exchange): PackageId {
  return parsePackageId(decodeURIComponent(exchange.argument), publisherOf(exchange));
}

function payloadIn(exchange: Exchange): string {
  const file = exchange.repository.payloadFile(publisherOf(exchange), exchange.argument);
  if (existsSync(file)) return file;
  const cached = exchange.cache === undefined ? undefined : pathInStore(exchange.cache, exchange.argument);
  if (cached !== undefined && exchange.request.method === "GET" && existsSync(cached)) return cached;
  throw notFound(`there is no payload ${exchange.argument}`);
}

/** Waits until a slow client has caught up, or has gone. */
async function drained(response: Exchange["response"]): Promise<void> {
  if (response.destroyed) return;
  const done = new AbortController();
  await Promise.race(["drain", "close"].map((event) => once(response, event, done))).finally(() => done.abort());
}
