import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { check, library, readJson, unpack } from "./ips-support.js";

const STAMP = /\d{8}T\d{6}Z/g;
const TRANSACTION = /\d{10}_pkg%3A[^/]*/;

/** Sends the recorded requests to our depot in their order, and compares the answers with the reference's. */
export async function checkDepot(data: string, scratch: string) {
  const repository = library.Repository.open(join(unpack(join(data, "reference-repo.tar.gz"), scratch), "repo"));
  await using writable = await library.startDepot(repository, { port: 0, mode: "writable" });
  await using readOnly = await library.startDepot(repository, { port: 0 });
  const session = { transaction: "", stamps: new Map<string, string>(), hasPublished: false, latestLog: "" };
  for (const { about, exchanges } of readJson(data, "depot-exchanges.json").groups) {
    const { url } = /read-only/.test(about) ? readOnly : writable;
    for (const { request, response } of exchanges) {
      await check(`${about}: ${request.method} ${request.path}`, () => exchange(url, request, response, session));
    }
  }
}

/** What the reference named after its own clock is replaced by what our depot named it. */
async function exchange(url: string, request, expected, session) {
  const path = request.path
    .replace(STAMP, (stamp) => session.stamps.get(stamp) ?? stamp)
    .replace(TRANSACTION, session.transaction)
    .replace(/update\.\d{8}T\d\dZ\.C/, (name) => (session.hasPublished ? session.latestLog : name));
  const { "content-length": _, ...headers } = request.headers;
  const reply = await fetch(url + path.slice(1), { method: request.method, headers, body: bodyOf(request) });
  const body = Buffer.from(await reply.arrayBuffer());
  assert.equal(reply.status, expected.status, String(body));
  if (reply.status !== 200) return;

  for (const name of ["state", "x-ipkg-attr-0", "x-ipkg-attr-1", "package-fmri", "transaction-id", "content-type"]) {
    const [theirs, ours] = [expected.headers[name], reply.headers.get(name) ?? undefined];
    const timeless = (text) => text?.replace(STAMP, "").replace(/^\d+_/, "");
    if (theirs !== undefined && (name !== "content-type" || body.length > 0))
      assert.equal(timeless(ours), timeless(theirs), name);
  }
  const transaction = reply.headers.get("transaction-id");
  if (transaction) {
    session.transaction = transaction;
    session.stamps.set(expected.headers["transaction-id"].match(STAMP)[0], transaction.match(STAMP)?.[0]);
  }
  if (path.endsWith("catalog.attrs") && path.includes("alpha"))
    session.latestLog = Object.keys(JSON.parse(String(body)).updates)
      .sort()
      .at(-1);
  if (reply.headers.has("state")) session.hasPublished = true;
  if (expected.body) compareBodies(path, body, expected.body, session.hasPublished);
}

function bodyOf({ body }) {
  if (!body) return undefined;
  if (body.base64) return Buffer.from(body.base64, "base64");
  return body.gunzippedText === undefined ? body.text : gzipSync(body.gunzippedText);
}

function compareBodies(path: string, body: Buffer, expected, hasPublished: boolean) {
  const text = String(body);
  const sameLines = (prepare: (text: string) => string) => {
    const lines = (of: string) => [...new Set(prepare(of).split("\n"))].sort();
    assert.deepEqual(lines(text), lines(expected.text));
  };
  if (path.startsWith("/versions/")) return sameLines((of) => of.replace(/^pkg-server .*/, ""));
  if (path.includes("/search/")) return sameLines(String);
  if (path.includes("/status/")) {
    const [ours, theirs] = [text, expected.text].map((of) => JSON.parse(of).repository);
    return assert.deepEqual([ours.publishers, ours.configuration], [theirs.publishers, theirs.configuration]);
  }
  if (hasPublished && path.includes("/manifest/")) return sameLines((of) => of.replace(STAMP, ""));
  // Once something is published, catalogs hold our own times.
  if (hasPublished && path.includes("/catalog/") && !path.includes("beta")) {
    const counts = (of: string) => of.match(/"package(-version)?-count":\d+/g);
    assert.ok(JSON.parse(text)._SIGNATURE);
    return assert.deepEqual(counts(text), counts(expected.text ?? ""));
  }
  assert.equal(createHash("sha1").update(body).digest("hex"), expected.sha1, text.slice(0, 300));
}
