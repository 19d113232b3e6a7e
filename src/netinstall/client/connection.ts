import { once } from "node:events";
import { type IncomingMessage, request } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { connect } from "node:tls";
import { describeError, GharialError } from "../../base/errors.js";
import { sha256 } from "../../base/hash.js";
import { HttpError, readJson } from "../../base/http-server.js";
import type { Operation } from "../../base/log.js";
import { MiB } from "../../base/size.js";

const PATIENCE_MS = 30_000;
const [FIRST_PAUSE_MS, LONGEST_PAUSE_MS] = [500, 15_000];

/** The install server, known by the SHA-256 of its certificate. That needs no authority, and no right clock. */
export class Connection {
  constructor(
    private readonly url: URL,
    private readonly fingerprint: string,
  ) {}

  /** Nothing is sent before the server has shown that certificate. */
  async post(path: string, body: object, signal?: AbortSignal): Promise<Record<string, unknown>> {
    const { hostname: host, port } = this.url;
    const socket = connect({ host, port: Number(port) || 443, rejectUnauthorized: false });
    socket.setTimeout(PATIENCE_MS, () => socket.destroy(new Error("the server does not answer")));
    try {
      await once(socket, "secureConnect", { signal });
      if (sha256(socket.getPeerCertificate().raw) !== this.fingerprint.toLowerCase()) {
        throw new GharialError(
          "wrong-server",
          `${this.url.host} does not have the certificate that this machine was told to trust`,
        );
      }
      const sent = request({ createConnection: () => socket, host, path, method: "POST", signal }).end(
        JSON.stringify(body),
      );
      // A reset in the midst of the reply also ends the reading of that.
      sent.on("error", () => undefined);
      const [response] = (await once(sent, "response")) as [IncomingMessage];
      const reply = await readJson(response, 64 * MiB);
      if (response.statusCode === 200) return reply;
      throw new HttpError(response.statusCode ?? 0, `the install server refuses: ${String(reply.error)}`);
    } finally {
      socket.destroy();
    }
  }

  /** Waits for a server that is away or busy, however long that takes. */
  async insist(path: string, body: object, { log, signal }: Operation): Promise<Record<string, unknown>> {
    for (let pause = FIRST_PAUSE_MS; ; pause = Math.min(2 * pause, LONGEST_PAUSE_MS)) {
      try {
        return await this.post(path, body, signal);
      } catch (error) {
        signal?.throwIfAborted();
        if (
          error instanceof GharialError &&
          !(error instanceof HttpError && (error.status === 429 || error.status >= 500))
        )
          throw error;
        if (pause === FIRST_PAUSE_MS)
          log?.warning(`cannot reach the install server, and will go on trying: ${describeError(error)}`);
      }
      // At odd moments, so that a thousand machines do not come back at once.
      await sleep(pause * (0.5 + Math.random()));
    }
  }
}
