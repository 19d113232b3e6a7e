import { closeSync, constants, openSync, writeSync } from "node:fs";
import type { Socket } from "node:net";
import { ReadStream } from "node:tty";
import { GharialError, hasCode } from "../../base/errors.js";
import { KiB } from "../../base/size.js";
import { ioctl } from "../../base/syscalls.js";

const KEPT_OUTPUT = 8 * KiB;
const MOST_UNSENT = 1024 * KiB;

/** A zone's console. It outlasts the zone's reboots, and remembers its last lines for whoever comes to look. */
export class ZoneConsole implements Disposable {
  readonly terminal = new Pty();
  #recent: Buffer = Buffer.alloc(0);
  #viewer: Socket | undefined;

  constructor() {
    this.terminal.resize(24, 80);
    this.terminal.output.on("data", (chunk: Buffer) => this.#show(chunk));
  }

  get isWatched(): boolean {
    return this.#viewer !== undefined;
  }

  refuseIfWatched(): void {
    if (this.isWatched) throw new GharialError("busy", "somebody else is connected to its console");
  }

  attach(viewer: Socket): void {
    this.#viewer = viewer;
    viewer.write(this.#recent);
    viewer.on("data", (keys: Buffer) => this.terminal.type(keys)).resume();
    viewer.on("close", () => (this.#viewer = undefined));
  }

  notice(text: string): void {
    this.#show(Buffer.from(`\r\n[NOTICE: ${text}]\r\n`));
  }

  [Symbol.dispose](): void {
    this.#viewer?.destroy();
    this.terminal[Symbol.dispose]();
  }

  #show(chunk: Buffer): void {
    this.#recent = Buffer.concat([this.#recent, chunk]).subarray(-KEPT_OUTPUT);
    // A viewer who has stopped reading must not stop the zone, or fill our memory.
    if (this.#viewer && this.#viewer.writableLength < MOST_UNSENT) this.#viewer.write(chunk);
  }
}

const GET_NUMBER = 0x80045430;
const SET_LOCK = 0x40045431;
const SET_SIZE = 0x5414;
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
