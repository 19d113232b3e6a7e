import type { Writable } from "node:stream";
import type { LogHandler, LogLevel, LogRecord, ProgressRecord } from "../../base/log.js";
import { MiB } from "../../base/size.js";
import { detailedFormat, type LogFormat } from "./format.js";

export interface StreamHandlerOptions {
  /** `debug` by default; `none` leaves only progress. */
  readonly level?: LogLevel | "none";
  /** `detailedFormat` by default. */
  readonly format?: LogFormat;
  readonly progress?: boolean;
}

/** How much may wait for a slow receiver before records are dropped. */
export const MAX_BACKLOG_BYTES = MiB;

/** Writes lines to a stream that the caller owns. When that falls behind or breaks, records are dropped. */
export class StreamHandler implements LogHandler {
  readonly level: LogLevel | undefined;
  readonly #stream: Writable;
  readonly #options: StreamHandlerOptions;
  #dropped = 0;

  constructor(stream: Writable, options: StreamHandlerOptions = {}) {
    this.level = options.level === "none" ? undefined : options.level;
    this.#stream = stream.on("error", () => undefined);
    this.#options = options;
  }

  get dropped(): number {
    return this.#dropped;
  }

  log(record: LogRecord): void {
    if (this.#options.level !== "none") this.#write(record);
  }

  progress(record: ProgressRecord): void {
    if (this.#options.progress) this.#write(record);
  }

  #write(record: LogRecord | ProgressRecord): void {
    const { format = detailedFormat } = this.#options;
    if (!this.#stream.writable || this.#stream.writableLength > MAX_BACKLOG_BYTES) this.#dropped++;
    else this.#stream.write(`${format(record)}\n`);
  }
}
