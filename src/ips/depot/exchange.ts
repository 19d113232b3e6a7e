import { createReadStream, fstatSync, openSync, statSync } from "node:fs";
import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from "node:http";
import { pipeline } from "node:stream/promises";
import { GharialError } from "../../base/errors.js";
import { formatSize } from "../../base/size.js";
import type { ListedManifest } from "../repository/query.js";
import type { Repository } from "../repository/repository.js";

export const TEXT = "text/plain;charset=utf-8";
export const UNCACHED = { "cache-control": "no-cache, no-transform, must-revalidate", pragma: "no-cache" };

/** One request to a depot, taken apart: `[/PUBLISHER]/OPERATION/VERSION/ARGUMENT`. */
export interface Exchange {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  readonly repository: Repository;
  /** The one in the path, if there is one. */
  readonly publisher: string | undefined;
  /** Still percent-encoded. */
  readonly argument: string;
  readonly query: URLSearchParams;
  readonly cache: string | undefined;
  /** A publisher's packages, as of its latest catalog. */
  listed(publisher: string): readonly ListedManifest[];
}

export type Route = (exchange: Exchange) => Promise<void> | void;

/** The publisher that a request is about: the one that it names, else the repository's default. */
export function publisherOf({ publisher, repository }: Exchange): string {
  const name = publisher ?? repository.defaultPublisher ?? repository.publishers()[0];
  if (name !== undefined) return name;
  throw notFound("the repository has no publisher yet");
}

export function cachedFor(seconds: number): OutgoingHttpHeaders {
  return { "cache-control": `must-revalidate, no-transform, max-age=${seconds}` };
}

export function reply(
  response: ServerResponse,
  type: string,
  body: string,
  headers: OutgoingHttpHeaders = {},
  status: number = 200,
): void {
  const fixed = {
    "content-type": type,
    "content-length": Buffer.byteLength(body),
    "x-content-type-options": "nosniff",
  };
  response.writeHead(status, { ...fixed, ...headers }).end(body);
}

/** The size comes from the open file, so that it is right even if the file is replaced meanwhile. */
export async function replyWithFile(
  { request, response }: Exchange,
  file: string,
  type: string,
  headers: OutgoingHttpHeaders,
): Promise<void> {
  if (!statSync(file, { throwIfNoEntry: false })?.isFile()) throw notFound(`${request.url ?? "/"} was not found`);
  const fd = openSync(file, "r");
  const { size, mtime } = fstatSync(fd);
  const content = createReadStream("", { fd });
  response.writeHead(200, {
    "content-type": type,
    "content-length": size,
    "last-modified": mtime.toUTCString(),
    ...headers,
  });
  await pipeline(content, response);
}

export async function readBody({ request }: Exchange, limit: number, sink: (chunk: Buffer) => unknown): Promise<void> {
  const tooLarge = (): GharialError =>
    new GharialError("too-large", `the upload is over the limit of ${formatSize(limit)}`);
  if (Number(request.headers["content-length"]) > limit) throw tooLarge();
  let total = 0;
  for await (const chunk of request as AsyncIterable<Buffer>) {
    total += chunk.length;
    if (total > limit) throw tooLarge();
    sink(chunk);
  }
}

export async function wholeBody(exchange: Exchange, limit: number): Promise<Buffer> {
  const chunks: Buffer[] = [];
  await readBody(exchange, limit, (chunk) => chunks.push(chunk));
  return Buffer.concat(chunks);
}

export function notFound(message: string): GharialError {
  return new GharialError("not-found", message);
}
