// Finds the file that an entry of software names, and downloads it if it is on a server.
import { createWriteStream, existsSync, renameSync, statSync, unlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { pipeline } from "node:stream/promises";
import { GharialError, InputError, InputErrors } from "../../base/errors.js";
import { makeFolders, removeFile } from "../../base/files.js";
import { HttpClient, type Reply, readBody, withRetries } from "../../base/http-client.js";
import { waitForLock } from "../../base/lock.js";
import type { Operation } from "../../base/log.js";
import { Scope } from "../../base/scope.js";
import { MiB } from "../../base/size.js";
import { digestFile } from "../../engine/digest.js";
import { byteMeter, type PlanContext, type Transfer, type TransferContext } from "../transfer.js";

/** A file that an entry of software names, here or on a server. */
export interface SourceFile {
  readonly description: string;
  readonly isRemote: boolean;
  /** Where it is, or will be after `download`. */
  readonly path: string;
  /** Nothing if it is here already. */
  readonly download?: (context: TransferContext) => Promise<void>;
  readonly downloadSize: number;
  /** For the step cache. */
  readonly inputs: Transfer["inputs"];
}

export async function findSource(
  location: string,
  checksum: string | undefined,
  context: PlanContext,
): Promise<SourceFile> {
  const { document, cache, signal } = context;
  const source = document.locate(location);
  const sha256 = checksum?.toLowerCase();
  const refuse = (key: string, message: string, cause?: unknown): InputErrors =>
    new InputErrors([document.problem([...context.path, key], message, { cause })]);

  if (typeof source === "string") {
    if (sha256 !== undefined && !statSync(source).isFile()) throw refuse("sha256", "only a file has a checksum");
    const actual = sha256 && (await digestFile(source, signal));
    if (actual && actual !== sha256) throw refuse("sha256", `${source} has the SHA-256 ${actual}, not this one`);
    const inputs = { data: sha256, paths: sha256 ? [] : [source] };
    return { description: source, isRemote: false, path: source, downloadSize: 0, inputs };
  }
  if (sha256 === undefined) throw new Error("a valid manifest has a checksum for each download");
  const path = join(cache, "archives", sha256);
  const inputs = { data: sha256, paths: [] };
  const file = { description: shown(source), isRemote: true, path, downloadSize: 0, inputs };
  if (existsSync(path) && (await digestFile(path, signal)) === sha256) return file;
  removeFile(path);
  const remote = { url: source, proxy: document.manifest.proxy };
  const downloadSize = await remoteSize(remote, context).catch((cause: unknown) => {
    signal?.throwIfAborted();
    throw refuse("source", `cannot get ${file.description}`, cause);
  });
  return { ...file, downloadSize, download: (transfer) => download(remote, path, sha256, transfer) };
}

/** Puts what is wrong with a source's content at its place in the manifest. */
export async function checking<T>(
  source: SourceFile,
  { document, path }: PlanContext,
  check: () => Promise<T>,
): Promise<T> {
  try {
    return await check();
  } catch (cause) {
    if (!(cause instanceof InputError)) throw cause;
    throw new InputErrors([document.problem([...path, "source"], `${source.description} cannot be used`, { cause })]);
  }
}

export interface Remote {
  readonly url: URL;
  /** By default the environment's. */
  readonly proxy: string | undefined;
}

const ATTEMPTS = 3;
const PAUSE_MS = 500;
const TIMEOUT_MS = 60_000;
const MOST_REDIRECTS = 10;
const SMALL_FILE = 4 * MiB;

/** Asks whether the file is there, and how large. A server that does not tell gives 0. */
async function remoteSize(remote: Remote, { signal }: Operation): Promise<number> {
  // Some servers refuse HEAD, and signed URLs always do.
  await using response = await get(remote, 0, signal);
  return Number(response.headers["content-length"] ?? 0);
}

/** For a manifest and its like, which have no checksum. */
export async function fetchSmallFile(remote: Remote, { signal }: Operation): Promise<Buffer> {
  try {
    await using response = await get(remote, 0, signal);
    return await readBody(response, SMALL_FILE);
  } catch (cause) {
    signal?.throwIfAborted();
    throw new GharialError("download-failed", `cannot download ${shown(remote.url)}`, { cause });
  }
}

/** Puts the file at `path` once its checksum is right. What an interrupted run fetched is not fetched again. */
async function download(remote: Remote, path: string, sha256: string, context: TransferContext): Promise<void> {
  const { signal } = context;
  const partial = `${path}.partial`;
  makeFolders(dirname(path), 0o700);
  using _lock = await waitForLock(dirname(path), { signal });
  // Another install may have fetched it while we waited.
  if (sizeOf(path) > 0) return;
  const policy = {
    attempts: ATTEMPTS,
    mayPass: (error: unknown) => !(error instanceof GharialError),
    pauseMs: (attempt: number) => PAUSE_MS * attempt,
    signal,
  };
  for (;;) {
    const isResumed = await withRetries(policy, () => fetchRest(remote, partial, context)).catch((cause: unknown) => {
      signal?.throwIfAborted();
      const hint = "Run the command again: what has arrived is kept.";
      throw new GharialError("download-failed", `cannot download ${shown(remote.url)}`, { cause, hint });
    });
    const actual = await digestFile(partial, signal);
    if (actual === sha256) break;
    unlinkSync(partial);
    if (!isResumed)
      throw new GharialError("bad-checksum", `${shown(remote.url)} has the SHA-256 ${actual}, not ${sha256}`);
  }
  renameSync(partial, path);
}

/** Without its login and its query, either of which may be a secret. */
export function shown({ origin, pathname }: URL): string {
  return origin + pathname;
}

/** Tells whether a part of the file was there before. */
async function fetchRest(remote: Remote, partial: string, context: TransferContext): Promise<boolean> {
  const before = sizeOf(partial);
  await using response = await get(remote, before, context.signal);
  // There is no rest. The checksum tells whether what we have is the file.
  if (response.statusCode === 416) return before > 0;
  const had = response.statusCode === 206 ? before : 0;
  const total = had + Number(response.headers["content-length"] ?? 0);
  const count = byteMeter(`Downloading ${shown(remote.url)}`, total, context);
  count(had);
  const file = createWriteStream(partial, { flags: had > 0 ? "a" : "w", mode: 0o600 });
  await pipeline(
    response.body.on("data", (chunk: Buffer) => count(chunk.length)),
    file,
  );
  return before > 0;
}

async function get({ url, proxy }: Remote, from: number, signal?: AbortSignal): Promise<Reply & AsyncDisposable> {
  await using scope = new Scope();
  const client = scope.use(new HttpClient(url, { proxy, redirects: MOST_REDIRECTS, allowDowngrade: true, signal }));
  const headers = { range: from > 0 ? `bytes=${from}-` : undefined };
  const response = await client.send(url, { headers, timeoutMs: TIMEOUT_MS });
  if (![200, 206, 416].includes(response.statusCode))
    throw new GharialError("http-status", `the server answered with status ${response.statusCode}`);
  const connection = scope.move();
  return { ...response, [Symbol.asyncDispose]: () => connection[Symbol.asyncDispose]() };
}

function sizeOf(path: string): number {
  return statSync(path, { throwIfNoEntry: false })?.size ?? 0;
}
