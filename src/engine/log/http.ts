import { InputError } from "../../base/errors.js";
import { HttpClient, isTimeout } from "../../base/http-client.js";
import { type LogHandler, type LogLevel, type LogRecord, type ProgressRecord, redactUrls } from "../../base/log.js";
import { jsonFormat } from "./format.js";
import { Outbox, type RemoteOptions } from "./outbox.js";

export interface HttpHandlerOptions extends RemoteOptions {
  /** `info` by default. */
  readonly level?: LogLevel;
  readonly progress?: boolean;
  readonly headers?: Readonly<Record<string, string>>;
}

const TIMEOUT_MS = 10_000;

/** Posts records as JSON lines: in each request, all that have gathered since the last. */
export class HttpHandler implements LogHandler, AsyncDisposable {
  readonly level: LogLevel;
  readonly #url: URL;
  readonly #options: HttpHandlerOptions;
  readonly #outbox: Outbox;

  constructor(url: string, options: HttpHandlerOptions = {}) {
    if (!/^https?:\/\//i.test(url) || !URL.canParse(url)) {
      throw new InputError("bad-address", `"${redactUrls(url)}" is no http or https URL`);
    }
    this.level = options.level ?? "info";
    this.#url = new URL(url);
    this.#options = options;
    this.#outbox = new Outbox((batch, signal) => this.#post(batch, signal), options);
  }

  get dropped(): number {
    return this.#outbox.dropped;
  }

  log(record: LogRecord): void {
    this.#outbox.add(Buffer.from(`${jsonFormat(record)}\n`));
  }

  progress(record: ProgressRecord): void {
    if (this.#options.progress) this.#outbox.add(Buffer.from(`${jsonFormat(record)}\n`));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#outbox[Symbol.asyncDispose]();
  }

  async #post(batch: Buffer, signal: AbortSignal): Promise<void> {
    await using client = new HttpClient(this.#url, { direct: true, connectTimeoutMs: TIMEOUT_MS, signal });
    const headers = { "content-type": "application/x-ndjson", ...this.#options.headers };
    const { statusCode } = await client
      .send(this.#url, { method: "POST", headers, body: batch, timeoutMs: TIMEOUT_MS })
      .catch((error: unknown) => {
        throw isTimeout(error) ? new Error("it does not answer in time") : error;
      });
    if (statusCode >= 300) throw new Error(`it answers with status ${statusCode}`);
  }
}
