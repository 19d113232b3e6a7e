import { describeError, GharialError } from "../../base/errors.js";
import { HttpClient, readBody, withRetries } from "../../base/http-client.js";
import { HttpError } from "../../base/http-server.js";
import { type JsonObject, jsonObject, parseJson } from "../../base/json.js";
import type { Operation } from "../../base/log.js";
import { MiB } from "../../base/size.js";

const TIMEOUT_MS = 30_000;
const FIRST_PAUSE_MS = 500;
const LONGEST_PAUSE_MS = 15_000;

/** The install server, known by the SHA-256 of its certificate. That needs no authority, and no right clock. */
export class Connection {
  constructor(
    private readonly url: URL,
    private readonly fingerprint: string,
  ) {}

  /** Nothing is sent before the server has shown that certificate. */
  async post(path: string, body: object, signal?: AbortSignal): Promise<JsonObject> {
    const { url, fingerprint } = this;
    await using client = new HttpClient(`https://${url.host}`, {
      direct: true,
      fingerprint,
      connectTimeoutMs: TIMEOUT_MS,
      signal,
    });
    const reply = await client.send(path, { method: "POST", body: JSON.stringify(body), timeoutMs: TIMEOUT_MS });
    const answer = parseJson(String(await readBody(reply, 64 * MiB)), jsonObject, "the install server's reply");
    if (reply.statusCode === 200) return answer;
    throw new HttpError(reply.statusCode, `the install server refuses: ${String(answer.error)}`);
  }

  /** Waits for a server that is away or busy, however long that takes. */
  insist(path: string, body: object, { log, signal }: Operation): Promise<JsonObject> {
    const pauseMs = (attempt: number, error: unknown): number => {
      if (attempt === 1)
        log?.warning(`cannot reach the install server, and will go on trying: ${describeError(error)}`);
      // At odd moments, so that a thousand machines do not come back at once.
      return Math.min(FIRST_PAUSE_MS * 2 ** (attempt - 1), LONGEST_PAUSE_MS) * (0.5 + Math.random());
    };
    return withRetries({ attempts: Infinity, mayPass, pauseMs, signal }, () => this.post(path, body, signal));
  }
}

function mayPass(error: unknown): boolean {
  return error instanceof HttpError ? error.status === 429 || error.status >= 500 : !(error instanceof GharialError);
}
