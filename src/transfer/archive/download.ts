import { createWriteStream, renameSync, statSync, unlinkSync } from "node:fs";
import { dirname } from "node:path";
import { pipeline } from "node:stream/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { type Dispatcher, EnvHttpProxyAgent, interceptors, request } from "undici";
import { GharialError } from "../../base/errors.js";
import { makeFolders } from "../../base/files.js";
import { waitForLock } from "../../base/lock.js";
import { basicAuthorization } from "../../base/login.js";
import { proxySettings } from "../../base/proxy.js";
import type { Operation } from "../../base/log.js";
import { formatSize, MiB } from "../../base/size.js";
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
const PATIENCE_MS = 60_000;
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
    const chunks: Buffer[] = [];
    let size = 0;
    for await (const chunk of response.body as AsyncIterable<Buffer>) {
      size += chunk.length;
      if (size > SMALL_FILE) throw new GharialError("too-large", `it has more than ${formatSize(SMALL_FILE)}`);
      chunks.push(chunk);
    }
    return Buffer.concat(chunks);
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
  for (let attempt = 1; ; attempt++) {
    const isResumed = sizeOf(partial) > 0;
    try {
      await fetchRest(remote, partial, context);
    } catch (cause) {
      signal?.throwIfAborted();
      if (attempt < ATTEMPTS && !(cause instanceof GharialError)) {
        await sleep(PAUSE_MS * attempt);
        continue;
      }
      const hint = "Run the command again: what has arrived is kept.";
      throw new GharialError("download-failed", `cannot download ${shown(remote.url)}`, { cause, hint });
    }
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

async function fetchRest(remote: Remote, partial: string, context: TransferContext): Promise<void> {
  await using response = await get(remote, sizeOf(partial), context.signal);
  // There is no rest. The checksum tells whether what we have is the file.
  if (response.statusCode === 416) return;
  const had = response.statusCode === 206 ? sizeOf(partial) : 0;
  const total = had + Number(response.headers["content-length"] ?? 0);
  const count = byteMeter(`Downloading ${shown(remote.url)}`, total, context);
  count(had);
  const file = createWriteStream(partial, { flags: had > 0 ? "a" : "w", mode: 0o600 });
  await pipeline(
    response.body.on("data", (chunk: Buffer) => count(chunk.length)),
    file,
  );
}

async function get(
  { url, proxy }: Remote,
  from: number,
  signal?: AbortSignal,
): Promise<Dispatcher.ResponseData & AsyncDisposable> {
  // Many proxies open tunnels only for HTTPS.
  const agent = new EnvHttpProxyAgent({
    ...proxySettings(proxy),
    proxyTunnel: false,
    headersTimeout: PATIENCE_MS,
    bodyTimeout: PATIENCE_MS,
  });
  const authorization = basicAuthorization(url);
  const headers = {
    ...(from > 0 && { range: `bytes=${from}-` }),
    ...(authorization !== undefined && { authorization }),
  };
  try {
    const dispatcher = agent.compose(interceptors.redirect({ maxRedirections: 10 }));
    const response = await request(shown(url) + url.search, { dispatcher, headers, signal });
    // Hanging up on a body that is not wanted counts as its error.
    response.body.on("error", () => undefined);
    if (![200, 206, 416].includes(response.statusCode))
      throw new GharialError("http-status", `the server answered with status ${response.statusCode}`);
    return { ...response, [Symbol.asyncDispose]: () => agent.destroy() };
  } catch (error) {
    await agent.destroy();
    throw error;
  }
}

function sizeOf(path: string): number {
  return statSync(path, { throwIfNoEntry: false })?.size ?? 0;
}
