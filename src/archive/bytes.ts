import { readSync } from "node:fs";
import { KiB, MiB } from "../base/size.js";
import { damaged } from "./entry.js";

/** Gives the next bytes, or none at the end. It may leave out up to `unwanted` bytes first, and says how many. */
type Pull = (wanted: number, unwanted: number) => Promise<[skipped: number, bytes: Buffer]> | [number, Buffer];

const NOTHING = Buffer.alloc(0);

/** Reads a file or a stream by the byte, with little copying. */
export class ByteReader {
  position: number = 0;
  #buffer: Buffer = NOTHING;
  /** Bytes that were skipped and have not been pulled yet. */
  #unwanted = 0;

  private constructor(private readonly pull: Pull) {}

  static ofFile(fd: number): ByteReader {
    let offset = 0;
    return new ByteReader((wanted, unwanted) => {
      const chunk = Buffer.allocUnsafe(Math.min(Math.max(wanted, 8 * KiB), MiB));
      const count = readSync(fd, chunk, 0, chunk.length, offset + unwanted);
      offset += unwanted + count;
      return [unwanted, chunk.subarray(0, count)];
    });
  }

  static ofStream(stream: AsyncIterable<Buffer>): ByteReader {
    const chunks = stream[Symbol.asyncIterator]();
    return new ByteReader(async () => {
      const next = await chunks.next();
      return [0, next.done ? NOTHING : next.value];
    });
  }

  /** Fewer than `count` bytes come only at the end. */
  async peek(count: number): Promise<Buffer> {
    while (this.#buffer.length < count && (await this.#fill(count - this.#buffer.length)));
    return this.#buffer.subarray(0, count);
  }

  async read(count: number): Promise<Buffer> {
    const bytes = await this.peek(count);
    if (bytes.length < count) throw cutShort();
    this.skipTo(this.position + count);
    return bytes;
  }

  async *take(count: number): AsyncGenerator<Buffer> {
    for (const end = this.position + count; this.position < end; ) {
      if (this.#buffer.length === 0 && !(await this.#fill(end - this.position))) throw cutShort();
      const chunk = this.#buffer.subarray(0, end - this.position);
      this.skipTo(this.position + chunk.length);
      yield chunk;
    }
  }

  skipTo(position: number): void {
    const count = position - this.position;
    this.#unwanted += Math.max(0, count - this.#buffer.length);
    this.#buffer = this.#buffer.subarray(count);
    this.position = position;
  }

  /** A compressor checks its sum only at the very end. */
  async drain(): Promise<void> {
    do this.#buffer = NOTHING;
    while (await this.#fill(MiB));
  }

  async #fill(wanted: number): Promise<boolean> {
    const [skipped, bytes] = await this.pull(wanted, this.#unwanted);
    const fresh = bytes.subarray(this.#unwanted - skipped);
    this.#unwanted = Math.max(0, this.#unwanted - skipped - bytes.length);
    this.#buffer = this.#buffer.length === 0 ? fresh : Buffer.concat([this.#buffer, fresh]);
    return bytes.length > 0;
  }
}

function cutShort(): Error {
  return damaged("it is cut short");
}
