import { connect, type NetConnectOpts, type Socket } from "node:net";
import { InputError } from "../../base/errors.js";
import { HttpClient, isTimeout } from "../../base/http-client.js";
import { type LogHandler, type LogLevel, type LogRecord, type ProgressRecord, redactUrls } from "../../base/log.js";
import { jsonFormat } from "./format.js";
import { MAX_BACKLOG_BYTES } from "./local.js";

export interface RemoteOptions {
  /** Told of the first failure to reach the receiver. Sending is tried again all the same. */
  readonly onFailure?: (error: unknown) => void;
}

const RETRY_MS = 1000;
const CLOSING_MS = 1000;

/** Queues records for a receiver that may be slow, dead or not yet there. When the queue is full, the oldest is dropped. */
abstract class RemoteHandler implements AsyncDisposable {
  readonly #closed = new AbortController();
  #onFailure: RemoteOptions["onFailure"];
  #waiting: Buffer[] = [];
  #bytes = 0;
  #dropped = 0;
  #sending: Promise<void> | undefined;
  #retry: NodeJS.Timeout | undefined;

  constructor({ onFailure }: RemoteOptions) {
    this.#onFailure = onFailure;
  }

  get dropped(): number {
    return this.#dropped;
  }

  /** Sends one batch. It must end soon after the signal aborts. */
  protected abstract send(batch: Buffer, signal: AbortSignal): Promise<void>;

  protected enqueue(message: Buffer): void {
    if (this.#closed.signal.aborted) return;
    this.#waiting.push(message);
    this.#bytes += message.length;
    while (this.#bytes > MAX_BACKLOG_BYTES) {
      this.#bytes -= this.#waiting.shift()?.length ?? 0;
      this.#dropped++;
    }
    if (!this.#retry) this.#flush();
  }

  /** Gives what still waits a second at most. */
  async [Symbol.asyncDispose](): Promise<void> {
    const deadline = setTimeout(() => this.#closed.abort(), CLOSING_MS);
    this.#flush();
    await this.#sending;
    this.#closed.abort();
    clearTimeout(deadline);
    clearTimeout(this.#retry);
    this.#dropped += this.#waiting.splice(0).length;
  }

  #flush(): void {
    clearTimeout(this.#retry);
    this.#retry = undefined;
    if (this.#waiting.length > 0) this.#sending ??= this.#drain();
  }

  async #drain(): Promise<void> {
    let batch: Buffer[] = [];
    try {
      while (this.#waiting.length > 0) {
        batch = this.#waiting.splice(0);
        this.#bytes = 0;
        await this.send(Buffer.concat(batch), this.#closed.signal);
      }
    } catch (error) {
      this.#waiting = [...batch, ...this.#waiting];
      this.#bytes = this.#waiting.reduce((sum, message) => sum + message.length, 0);
      this.#retry = setTimeout(() => this.#flush(), RETRY_MS).unref();
      this.#report(error);
    } finally {
      this.#sending = undefined;
    }
  }

  #report(error: unknown): void {
    const report = this.#onFailure;
    this.#onFailure = undefined;
    report?.(this.#closed.signal.aborted ? new Error("it does not answer in time") : error);
  }
}

export interface HttpHandlerOptions extends RemoteOptions {
  /** `info` by default. */
  readonly level?: LogLevel;
  readonly progress?: boolean;
  readonly headers?: Readonly<Record<string, string>>;
}

const TIMEOUT_MS = 10_000;

/** Posts records as JSON lines: in each request, all that have gathered since the last. */
export class HttpHandler extends RemoteHandler implements LogHandler {
  readonly level: LogLevel;
  readonly #url: URL;
  readonly #options: HttpHandlerOptions;

  constructor(url: string, options: HttpHandlerOptions = {}) {
    super(options);
    if (!/^https?:\/\//i.test(url) || !URL.canParse(url)) {
      throw new InputError("bad-address", `"${redactUrls(url)}" is no http or https URL`);
    }
    this.level = options.level ?? "info";
    this.#url = new URL(url);
    this.#options = options;
  }

  log(record: LogRecord): void {
    this.enqueue(jsonLine(record));
  }

  progress(record: ProgressRecord): void {
    if (this.#options.progress) this.enqueue(jsonLine(record));
  }

  protected async send(batch: Buffer, signal: AbortSignal): Promise<void> {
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

export interface ProgressSocketOptions extends RemoteOptions {
  /** JSON lines by default. `caiman` is a 4-byte little-endian length, and then `PERCENT MESSAGE`. */
  readonly framing?: "json" | "caiman";
}

/** Sends progress, and nothing else, to `HOST:PORT` or to the path of a Unix socket. It connects again if need be. */
export class ProgressSocketHandler extends RemoteHandler implements LogHandler {
  readonly #address: NetConnectOpts;
  readonly #frame: (record: ProgressRecord) => Buffer;
  #socket: Socket | undefined;

  constructor(address: string, options: ProgressSocketOptions = {}) {
    super(options);
    this.#address = parseAddress(address);
    this.#frame = options.framing === "caiman" ? caimanFrame : jsonLine;
  }

  progress(record: ProgressRecord): void {
    this.enqueue(this.#frame(record));
  }

  protected send(batch: Buffer, signal: AbortSignal): Promise<void> {
    if (!this.#socket?.writable) {
      this.#socket?.destroy();
      this.#socket = connect({ ...this.#address, signal })
        .resume()
        .unref();
      this.#socket.on("error", () => undefined);
    }
    const socket = this.#socket;
    return new Promise((resolve, reject) => {
      socket.write(batch, (error) => {
        const failure = socket.errored ?? error;
        if (failure) reject(failure);
        else resolve();
      });
    });
  }
}

function parseAddress(address: string): NetConnectOpts {
  const [, bracketed, plain, port] = /^(?:\[([\da-f:.]+)\]|([\w.-]+)):(\d+)$/i.exec(address) ?? [];
  if (Number(port) >= 1 && Number(port) <= 65_535) return { host: bracketed ?? plain, port: Number(port) };
  if (address.includes("/")) return { path: address };
  throw new InputError("bad-address", `"${address}" is no address of a socket`, {
    hint: "Give HOST:PORT, or the path of a Unix socket, such as ./progress.sock.",
  });
}

function jsonLine(record: LogRecord | ProgressRecord): Buffer {
  return Buffer.from(`${jsonFormat(record)}\n`);
}

function caimanFrame({ percent, message }: ProgressRecord): Buffer {
  const text = Buffer.from(`${Math.floor(percent)} ${message}`);
  const length = Buffer.alloc(4);
  length.writeUInt32LE(text.length);
  return Buffer.concat([length, text]);
}
