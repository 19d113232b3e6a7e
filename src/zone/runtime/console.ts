import type { Socket } from "node:net";
import { GharialError } from "../../base/errors.js";
import { KiB } from "../../base/size.js";
import { Pty } from "./pty.js";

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
