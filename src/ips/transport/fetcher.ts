import { readFileSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { describeError, GharialError, hasCode, unlessMissing } from "../../base/errors.js";
import { makeFolders } from "../../base/files.js";
import type { Logger, Operation } from "../../base/log.js";
import { required } from "../../base/parse.js";
import { groupBy, mapConcurrently, uniqueBy } from "../collections.js";
import type { Action } from "../formats/action.js";
import type { CatalogPackage } from "../formats/catalog.js";
import { briefFmri } from "../formats/fmri.js";
import { contentDigest, isPayloadName, payloadName, sha1, sizeIn, storedDigest } from "../formats/payloads.js";
import { LIMITS } from "../limits.js";
import type { StoredAt } from "../payload/content.js";
import { type PoolOptions, runJobs } from "../payload/pool.js";
import { pathInStore } from "../payload/store.js";
import { type NewFile, type UnpackJob, unpackChecked } from "../payload/unpack.js";
import type { Source, WantedPayload } from "./source.js";

export const PARALLEL_REQUESTS = 8;

export interface PayloadRequest {
  readonly publisher: string;
  readonly action: Action;
  /** Without it, the payload is only fetched and checked. */
  readonly into?: NewFile | undefined;
}

export interface FetcherOptions extends Operation {
  /** Where downloads are kept. */
  readonly cache: string;
  /** In the order to try. Content mirrors have payloads, but no manifests. */
  readonly sources: (publisher: string, need: "manifest" | "payload") => Promise<readonly Source[]>;
}

/** Gets manifests and payloads from the first source that has a sound copy. */
export class Fetcher {
  /** Sources that stopped answering are not asked again, or each file would wait for them. */
  readonly #lost = new Map<Source, unknown>();

  constructor(private readonly options: FetcherOptions) {}

  async manifest(id: CatalogPackage): Promise<Buffer> {
    const { hash } = id.entry;
    const file = isPayloadName(hash) ? `${pathInStore(this.options.cache, hash)}.p5m` : undefined;
    const cached = file === undefined ? undefined : unlessMissing(() => readFileSync(file));
    if (cached && sha1(cached) === hash) return cached;
    const sources = await this.options.sources(id.publisher, "manifest");
    return this.#fromAny(sources, `the manifest of ${briefFmri(id)}`, async (source) => {
      const bytes = await source.manifest(id);
      if (hash !== "" && sha1(bytes) !== hash) {
        throw new GharialError("bad-manifest", "it is damaged, or was changed since the catalog was read");
      }
      if (source.isRemote && file !== undefined) keep(file, bytes);
      return bytes;
    });
  }

  /** The content of a small payload, such as a licence or a certificate. */
  async read(publisher: string, action: Action): Promise<Buffer> {
    const sources = await this.options.sources(publisher, "payload");
    return this.#fromAny(sources, describePayload(action), async (source) => {
      const job = toJob(await source.payload(wantedFor(publisher, action), this.options.cache), action);
      const chunks: Buffer[] = [];
      const size = Math.min(job.size ?? Infinity, LIMITS.document);
      await unpackChecked({ ...job, size }, (chunk) => chunks.push(Buffer.from(chunk)));
      return Buffer.concat(chunks);
    });
  }

  /** Checks payloads and writes them out. Returns where the compressed form of each lies, by name. */
  async unpack(
    requests: readonly PayloadRequest[],
    title?: string,
    log: Logger | undefined = this.options.log,
  ): Promise<Map<string, StoredAt>> {
    const found = new Map<string, StoredAt>();
    for (const [publisher, all] of groupBy(requests, (request) => request.publisher)) {
      let left = new Map(all.map((request): [PayloadRequest, string[]] => [request, []]));
      for (const source of await this.options.sources(publisher, "payload")) {
        const failures = await this.#unpackFrom(source, [...left.keys()], found, { title, log });
        const reasons = left;
        left = new Map([...failures].map(([request, why]) => [request, [...(reasons.get(request) ?? []), why]]));
        if (left.size === 0) break;
      }
      for (const [{ action }, reasons] of left) throw cannotGet(describePayload(action), reasons);
    }
    return found;
  }

  /** Returns why each request that failed did. */
  async #unpackFrom(
    source: Source,
    requests: readonly PayloadRequest[],
    found: Map<string, StoredAt>,
    progress: Pick<PoolOptions, "title" | "log">,
  ): Promise<Map<PayloadRequest, string>> {
    const located = await this.#locate(source, requests, progress.log);
    const failures = new Map<PayloadRequest, string>();
    const ready: { request: PayloadRequest; job: UnpackJob }[] = [];
    for (const request of requests) {
      const stored = required(located.get(payloadName(request.action)), "the place of a payload");
      if (typeof stored === "string") failures.set(request, stored);
      else ready.push({ request, job: toJob(stored, request.action, request.into) });
    }
    const jobs = ready.map(({ job }) => job);
    const outcomes = await runJobs("unpack", jobs, {
      ...this.options,
      ...progress,
      sizes: jobs.map((job) => job.size ?? 0),
    });
    for (const [index, { request, job }] of ready.entries()) {
      const failure = outcomes[index]?.failure;
      if (failure?.code === "bad-xattr")
        throw new GharialError(failure.code, `${request.action.key}: ${failure.message}`);
      if (failure) failures.set(request, `${source.uri}: ${failure.message}`);
      else found.set(payloadName(request.action), job.stored);
    }
    return failures;
  }

  /** For each payload, where it lies now or why it could not be had. */
  async #locate(
    source: Source,
    requests: readonly PayloadRequest[],
    outer: Logger | undefined,
  ): Promise<Map<string, StoredAt | string>> {
    const { cache } = this.options;
    const log = source.isRemote ? outer?.child("download") : undefined;
    const distinct = uniqueBy(requests, ({ action }) => action.payload);
    const located = new Map<string, StoredAt | string>();
    await mapConcurrently(distinct, PARALLEL_REQUESTS, async ({ publisher, action }) => {
      const wanted = wantedFor(publisher, action);
      const result = await this.#ask(source, () => source.payload(wanted, cache));
      located.set(wanted.name, "value" in result ? result.value : result.reason);
      if (located.size % 20 === 0) log?.progress((100 * located.size) / distinct.length, "Downloading");
    });
    return located;
  }

  async #fromAny<T>(sources: readonly Source[], what: string, get: (source: Source) => Promise<T>): Promise<T> {
    const reasons: string[] = [];
    for (const source of sources) {
      const result = await this.#ask(source, () => get(source));
      if ("value" in result) return result.value;
      reasons.push(result.reason);
    }
    throw cannotGet(what, reasons);
  }

  /** Turns a failure of the source into a reason. A failure of this machine is thrown. */
  async #ask<T>(source: Source, get: () => Promise<T>): Promise<{ value: T } | { reason: string }> {
    if (this.#lost.has(source)) return { reason: describeError(this.#lost.get(source)) };
    try {
      return { value: await get() };
    } catch (error) {
      this.options.signal?.throwIfAborted();
      if (!(error instanceof GharialError) && !hasCode(error, "ENOENT", "EACCES")) throw error;
      if (hasCode(error, "unreachable", "no-repository")) this.#lost.set(source, error);
      const reason = describeError(error);
      return { reason: reason.includes(source.uri) ? reason : `${source.uri}: ${reason}` };
    }
  }
}

function wantedFor(publisher: string, action: Action): WantedPayload {
  const name = payloadName(action);
  return { publisher, name, storedDigest: storedDigest(action), storedSize: sizeIn(action, "pkg.csize") };
}

function toJob(stored: StoredAt, action: Action, into?: NewFile): UnpackJob {
  return { stored, digest: contentDigest(action), size: sizeIn(action), into };
}

function describePayload(action: Action): string {
  return action.type === "signature"
    ? `the certificate ${action.payload ?? "of a signature"}`
    : `the content of ${action.key}`;
}

function cannotGet(what: string, reasons: readonly string[]): GharialError {
  const cause = reasons.length > 0 ? reasons.join("\n") : "its publisher has no origin";
  return new GharialError("fetch-failed", `cannot get ${what}`, { cause });
}

/** A cache that cannot be written is no reason to fail. */
function keep(file: string, bytes: Buffer): void {
  try {
    makeFolders(dirname(file));
    writeFileSync(file, bytes);
  } catch (error) {
    if (!hasCode(error, "EACCES", "EROFS", "ENOSPC")) throw error;
  }
}
