import { MAX_BACKLOG_BYTES } from "./local.js";

export interface RemoteOptions {
  /** Told of the first failure to reach the receiver. Sending is tried again all the same. */
  readonly onFailure?: (error: unknown) => void;
}

/** Sends one batch. It must end soon after the signal aborts. */
export type Send = (batch: Buffer, signal: AbortSignal) => Promise<void>;

const RETRY_MS = 1000;
const CLOSING_MS = 1000;

/** What waits to go to a receiver that may be slow, dead or not yet there. When it is full, the oldest is dropped. */
export class Outbox implements AsyncDisposable {
  readonly #send: Send;
  readonly #closed = new AbortController();
  #onFailure: RemoteOptions["onFailure"];
  #waiting: Buffer[] = [];
  #bytes = 0;
  #dropped = 0;
  #sending: Promise<void> | undefined;
  #retry: NodeJS.Timeout | undefined;

  constructor(send: Send, { onFailure }: RemoteOptions) {
    this.#send = send;
    this.#onFailure = onFailure;
  }

  get dropped(): number {
    return this.#dropped;
  }

  add(message: Buffer): void {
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
        await this.#send(Buffer.concat(batch), this.#closed.signal);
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
