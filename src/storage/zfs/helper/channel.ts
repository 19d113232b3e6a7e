// Runs commands in the guest, one at a time. Each message is a letter, the length of its data, and the data.
// The other end is system/zfs/helper/agent.
import { PassThrough, type Readable, Writable } from "node:stream";
import { shellJoin } from "../../../base/display.js";
import { GharialError } from "../../../base/errors.js";
import { type RunningTool, type RunResult, ToolError } from "../../../base/run.js";
import type { StreamingTool } from "../../framing.js";
import type { CommandOptions } from "../host.js";

const HEADER = 5;
const KEPT_LINES = 20;

interface Message {
  readonly kind: string;
  readonly data: Buffer;
}

export class Channel {
  readonly #qemu: RunningTool;
  readonly #messages: AsyncIterator<Message>;
  #turn: Promise<unknown> = Promise.resolve();

  constructor(qemu: RunningTool) {
    this.#qemu = qemu;
    this.#messages = readMessages(qemu.process.stdout as Readable);
  }

  /** Waits for the agent's greeting. */
  async ready(): Promise<void> {
    await this.#receive();
  }

  /** With `pipe`, that stream is the caller's to use. */
  start(command: string, args: readonly string[], options: CommandOptions, pipe?: "stdin" | "stdout"): StreamingTool {
    const { log, signal, input = "" } = options;
    const stdout = pipe === "stdout" ? new PassThrough() : null;
    let isRunning = false;
    let isKilled = false;
    const kill = (): void => {
      isKilled = true;
      stdout?.destroy();
      if (isRunning) void this.#send("K");
    };
    const started = this.#turn.then(() => {
      signal?.throwIfAborted();
      log?.debug(`helper$ ${shellJoin([command, ...args])}`);
      isRunning = true;
      void this.#send("R", Buffer.from([command, ...args].join("\0")));
      if (pipe !== "stdin" && input.length > 0) void this.#send("I", Buffer.from(input));
      if (pipe !== "stdin") void this.#send("C");
      if (isKilled) kill();
    });
    const feed = (kind: string, data: Buffer | undefined, done: () => void): void => {
      started.then(() => (isRunning ? this.#send(kind, data) : undefined)).then(done, done);
    };
    const stdin = new Writable({
      write: (chunk: Buffer, _encoding, done): void => feed("I", chunk, done),
      final: (done): void => feed("C", undefined, done),
    });

    signal?.addEventListener("abort", kill);
    const result = started
      .then(() => this.#collect(command, stdout, options))
      .finally(() => {
        isRunning = false;
        signal?.removeEventListener("abort", kill);
        stdout?.end();
        stdin.destroy();
      });
    this.#turn = result.catch(() => undefined);
    return { process: { stdin, stdout }, result, kill };
  }

  async #collect(command: string, stream: PassThrough | null, options: CommandOptions): Promise<RunResult> {
    const { log, signal, accept = [0] } = options;
    const output: Buffer[] = [];
    const errors: Buffer[] = [];
    let message = await this.#receive();
    for (; message.kind !== "X"; message = await this.#receive()) {
      if (message.kind === "E") errors.push(message.data);
      else if (!stream) output.push(message.data);
      else if (!stream.destroyed && !stream.write(message.data)) await drained(stream);
    }
    signal?.throwIfAborted();
    const lines = Buffer.concat(errors).toString().trim().split("\n");
    for (const line of lines.filter(Boolean)) log?.debug(line);
    const status = Number(message.data.toString());
    const stderr = lines.slice(-KEPT_LINES).join("\n");
    const stdout = Buffer.concat(output).toString();
    if (accept === "any" || accept.includes(status)) return { status, stdout, stderr };
    throw new ToolError(command, status, stderr || stdout.trim());
  }

  #send(kind: string, data: Buffer = Buffer.alloc(0)): Promise<void> {
    const header = Buffer.alloc(HEADER, kind);
    header.writeUInt32LE(data.length, 1);
    return new Promise((resolve) => this.#qemu.process.stdin?.write(Buffer.concat([header, data]), () => resolve()));
  }

  async #receive(): Promise<Message> {
    const next = await this.#messages.next();
    if (!next.done) return next.value;
    throw new GharialError("guest-failed", "the helper guest for ZFS has stopped", {
      cause: (await this.#qemu.result).stderr,
    });
  }
}

async function* readMessages(stream: Readable): AsyncGenerator<Message> {
  let rest: Buffer = Buffer.alloc(0);
  for await (const chunk of stream as AsyncIterable<Buffer>) {
    rest = Buffer.concat([rest, chunk]);
    while (rest.length >= HEADER && rest.length >= HEADER + rest.readUInt32LE(1)) {
      const end = HEADER + rest.readUInt32LE(1);
      yield { kind: rest.toString("latin1", 0, 1), data: rest.subarray(HEADER, end) };
      rest = rest.subarray(end);
    }
  }
}

function drained(stream: Writable): Promise<void> {
  return new Promise((resolve) => {
    const done = (): void => {
      stream.off("drain", done).off("close", done);
      resolve();
    };
    stream.on("drain", done).on("close", done);
  });
}
