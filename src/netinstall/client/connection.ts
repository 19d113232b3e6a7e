// The client's side of the protocol: requests to the install server, and reports of progress.
import { describeError, GharialError } from "../../base/errors.js";
import { HttpClient, readBody, withRetries } from "../../base/http-client.js";
import { HttpError } from "../../base/http-server.js";
import { type JsonObject, jsonObject, parseJson } from "../../base/json.js";
import type { LogHandler, LogRecord, Operation, ProgressRecord } from "../../base/log.js";
import { MiB } from "../../base/size.js";
import { simpleFormat } from "../../engine/log/format.js";
import { MAX_REQUEST_SIZE, type Report } from "../protocol.js";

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
  postUntilAnswered(path: string, body: object, { log, signal }: Operation): Promise<JsonObject> {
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

const INTERVAL_MS = 3000;
const MOST_UNSENT = 5000;
const LONGEST_LINE = 1000;

/** Sends progress and the log in the background. While the server is away, the install goes on and they wait. */
export class Reporter implements LogHandler, Disposable {
  readonly level = "info";
  #latest: Pick<Report, "step" | "percent" | "message"> = {};
  #unsent: string[] = [];
  #sending: Promise<unknown> | undefined;
  readonly #timer = setInterval(() => {
    this.#sending ??= this.#send("installing", (report) => this.server.post("/report", report))
      .catch(() => undefined)
      .finally(() => (this.#sending = undefined));
  }, INTERVAL_MS);

  constructor(
    private readonly server: Connection,
    private readonly identity: Pick<Report, "mac" | "ticket" | "cards">,
  ) {}

  log(record: LogRecord): void {
    const lines = simpleFormat(record).trimEnd().split("\n");
    if (this.#unsent.length < MOST_UNSENT) this.#unsent.push(...lines.map((line) => line.slice(0, LONGEST_LINE)));
  }

  progress({ logger, percent, message }: ProgressRecord): void {
    this.#latest = { step: logger.split(".").at(-1), percent, message };
  }

  /** Returns once the server has it all. */
  async conclude(state: "installed" | "failed", message: string, operation: Operation): Promise<void> {
    clearInterval(this.#timer);
    await this.#sending;
    this.#latest = { ...this.#latest, message: message.slice(0, 2 * LONGEST_LINE) };
    do await this.#send(state, (report) => this.server.postUntilAnswered("/report", report, operation));
    while (this.#unsent.length > 0);
  }

  [Symbol.dispose](): void {
    clearInterval(this.#timer);
  }

  async #send(state: Report["state"], deliver: (report: Report) => Promise<unknown>): Promise<void> {
    let size = 0;
    const log = this.#unsent.filter(
      (line) => (size += Buffer.byteLength(JSON.stringify(line)) + 1) < MAX_REQUEST_SIZE / 2,
    );
    await deliver({ ...this.identity, ...this.#latest, state, log });
    this.#unsent = this.#unsent.slice(log.length);
  }
}
