import { createWriteStream, renameSync, statSync, unlinkSync } from "node:fs";
import { dirname } from "node:path";
import { pipeline } from "node:stream/promises";
import { GharialError } from "../../base/errors.js";
import { makeFolders } from "../../base/files.js";
import { HttpClient, type Reply, readBody, withRetries } from "../../base/http-client.js";
import { waitForLock } from "../../base/lock.js";
import type { Operation } from "../../base/log.js";
import { Scope } from "../../base/scope.js";
import { MiB } from "../../base/size.js";
import { digestFile } from "../../engine/digest.js";
import type { TransferContext } from "../transfer.js";
import { byteMeter } from "./meter.js";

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
export async function remoteSize(remote: Remote, { signal }: Operation): Promise<number> {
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
export async function download(remote: Remote, path: string, sha256: string, context: TransferContext): Promise<void> {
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
