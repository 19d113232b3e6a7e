// What our small servers share.
import { once } from "node:events";
import type { IncomingMessage, Server, ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import * as z from "zod/mini";
import { GharialError } from "./errors.js";
import { isJsonObject, type JsonObject, tryParseJson } from "./json.js";

export class HttpError extends GharialError {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super("http-refused", message);
  }
}

/** Returns the port, and closes every connection when disposed of. */
export async function listen(
  server: Server,
  host: string,
  port: number,
): Promise<Disposable & { readonly port: number }> {
  await once(server.listen({ host, port, backlog: 4096 }), "listening").catch((cause: unknown) => {
    throw new GharialError("cannot-listen", `cannot listen on port ${port} of ${host}`, { cause });
  });
  return { port: (server.address() as AddressInfo).port, [Symbol.dispose]: () => server.close().closeAllConnections() };
}

export function readJson(request: IncomingMessage, maxBytes: number): Promise<JsonObject> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let size = 0;
    request.on("error", reject).on("data", (chunk: Buffer) => {
      if ((size += chunk.length) <= maxBytes) chunks.push(chunk);
      else reject(new HttpError(413, `a request has at most ${maxBytes} bytes`));
    });
    request.on("end", () => {
      const body = tryParseJson(Buffer.concat(chunks).toString(), z.unknown());
      if (body === undefined) reject(new HttpError(400, "the request is not JSON"));
      else resolve(isJsonObject(body) ? body : {});
    });
  });
}

export function sendJson(response: ServerResponse, status: number, value: unknown): void {
  const body = JSON.stringify(value ?? null);
  // The rest of a request that is refused is not worth reading.
  const closing = response.req.complete ? {} : { connection: "close" };
  response
    .writeHead(status, { "content-type": "application/json", "content-length": Buffer.byteLength(body), ...closing })
    .end(body);
}
