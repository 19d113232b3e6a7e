import { connect, type NetConnectOpts, type Socket } from "node:net";
import { InputError } from "../../base/errors.js";
import type { LogHandler, ProgressRecord } from "../../base/log.js";
import { jsonFormat } from "./format.js";
import { Outbox, type RemoteOptions } from "./outbox.js";

export interface ProgressSocketOptions extends RemoteOptions {
  /** JSON lines by default. `caiman` is a 4-byte little-endian length, and then `PERCENT MESSAGE`. */
  readonly framing?: "json" | "caiman";
}

/** Sends progress, and nothing else, to `HOST:PORT` or to the path of a Unix socket. It connects again if need be. */
export class ProgressSocketHandler implements LogHandler, AsyncDisposable {
  readonly #address: NetConnectOpts;
  readonly #frame: (record: ProgressRecord) => Buffer;
  readonly #outbox: Outbox;
  #socket: Socket | undefined;

  constructor(address: string, options: ProgressSocketOptions = {}) {
    this.#address = parseAddress(address);
    this.#frame = options.framing === "caiman" ? caimanFrame : (record) => Buffer.from(`${jsonFormat(record)}\n`);
    this.#outbox = new Outbox((batch, signal) => this.#write(batch, signal), options);
  }

  get dropped(): number {
    return this.#outbox.dropped;
  }

  progress(record: ProgressRecord): void {
    this.#outbox.add(this.#frame(record));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#outbox[Symbol.asyncDispose]();
  }

  #write(batch: Buffer, signal: AbortSignal): Promise<void> {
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

function caimanFrame({ percent, message }: ProgressRecord): Buffer {
  const text = Buffer.from(`${Math.floor(percent)} ${message}`);
  const length = Buffer.alloc(4);
  length.writeUInt32LE(text.length);
  return Buffer.concat([length, text]);
}
