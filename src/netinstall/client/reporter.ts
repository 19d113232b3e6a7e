import type { LogHandler, LogRecord, Operation, ProgressRecord } from "../../base/log.js";
import { simpleFormat } from "../../engine/log/format.js";
import { MAX_REQUEST_SIZE, type Report } from "../protocol.js";
import type { Connection } from "./connection.js";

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
    do await this.#send(state, (report) => this.server.insist("/report", report, operation));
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
