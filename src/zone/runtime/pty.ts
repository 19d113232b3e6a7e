import { closeSync, constants, openSync, writeSync } from "node:fs";
import { ReadStream } from "node:tty";
import { hasCode } from "../../base/errors.js";
import { ioctl } from "../../base/syscalls.js";

const [GET_NUMBER, SET_LOCK, SET_SIZE] = [0x80045430, 0x40045431, 0x5414];
const RETRY_MS = 20;
const MOST_WAITING = 1 << 20;

/** A pseudo-terminal. We keep its other end open too, so that programs can come and go on it. */
export class Pty implements Disposable {
  readonly path: string;
  readonly slave: number;
  /** What the programs on it write. */
  readonly output: ReadStream;
  readonly #master = openSync("/dev/ptmx", constants.O_RDWR | constants.O_NOCTTY | constants.O_NONBLOCK);
  #waiting: Buffer = Buffer.alloc(0);
  #retry: NodeJS.Timeout | undefined;

  constructor() {
    const number = Buffer.alloc(4);
    ioctl(this.#master, SET_LOCK, number);
    ioctl(this.#master, GET_NUMBER, number);
    this.path = `/dev/pts/${number.readUInt32LE()}`;
    this.slave = openSync(this.path, constants.O_RDWR | constants.O_NOCTTY);
    this.output = new ReadStream(this.#master).on("error", () => undefined);
  }

  /** Never blocks: what nobody reads waits, up to a limit. */
  type(keys: Buffer): void {
    this.#waiting = Buffer.concat([this.#waiting, keys]).subarray(0, MOST_WAITING);
    clearTimeout(this.#retry);
    try {
      this.#waiting = this.#waiting.subarray(writeSync(this.#master, this.#waiting));
    } catch (error) {
      if (!hasCode(error, "EAGAIN", "EIO")) throw error;
    }
    if (this.#waiting.length > 0) this.#retry = setTimeout(() => this.type(Buffer.alloc(0)), RETRY_MS);
  }

  resize(rows: number, columns: number): void {
    ioctl(this.#master, SET_SIZE, Buffer.from(Uint16Array.of(rows, columns, 0, 0).buffer));
  }

  [Symbol.dispose](): void {
    clearTimeout(this.#retry);
    this.output.destroy();
    closeSync(this.slave);
  }
}
