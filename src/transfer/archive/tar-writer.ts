import type { Writable } from "node:stream";
import type { Entry, PaxRecord } from "../../archive/entry.js";
import { BLOCK, checksumOf, FIELDS, type Field, FLAGS, POSIX_MAGIC } from "../../archive/tar.js";
import { KiB, roundUp } from "../../base/size.js";

/** What the reading `tar` is told to ask for at a time. */
export const RECORD_BYTES = 64 * KiB;

const BATCH_BYTES = 8 * RECORD_BYTES;
const ZEROS = Buffer.alloc(RECORD_BYTES + 2 * BLOCK);

/** Writes pax. One batch is filled while the other is on its way, so memory does not grow with the archive. */
export class TarWriter {
  #batch = Buffer.allocUnsafe(BATCH_BYTES);
  #spare = Buffer.allocUnsafe(BATCH_BYTES);
  #used = 0;
  #sent: Promise<Error | null | undefined> = Promise.resolve(undefined);

  constructor(private readonly output: Writable) {}

  async add(entry: Entry, onContent: (bytes: number) => void): Promise<void> {
    await this.#write(headersOf(entry));
    for await (const chunk of entry.content?.() ?? []) {
      await this.#write(chunk);
      onContent(chunk.length);
    }
    await this.#write(ZEROS.subarray(0, roundUp(entry.size, BLOCK) - entry.size));
  }

  async finish(): Promise<void> {
    await this.#write(ZEROS.subarray(0, roundUp(this.#used + 2 * BLOCK, RECORD_BYTES) - this.#used));
    await this.#send();
    this.output.end();
  }

  async #write(bytes: Buffer): Promise<void> {
    for (let at = 0; at < bytes.length; ) {
      const count = bytes.copy(this.#batch, this.#used, at);
      at += count;
      this.#used += count;
      if (this.#used === BATCH_BYTES) await this.#send();
    }
  }

  async #send(): Promise<void> {
    const failure = await this.#sent;
    if (failure) throw failure;
    this.#sent = new Promise((resolve) => this.output.write(this.#batch.subarray(0, this.#used), resolve));
    [this.#batch, this.#spare] = [this.#spare, this.#batch];
    this.#used = 0;
  }
}

/** What does not fit the header goes into an extended one before it. */
function headersOf(entry: Entry): Buffer {
  const overflow: PaxRecord[] = [];
  const header = headerOf(entry, FLAGS[entry.type], overflow);
  const text = [...overflow, ...(entry.records ?? [])].map(formatRecord).join("");
  if (text === "") return header;
  const blocks = Buffer.alloc(2 * BLOCK + roundUp(text.length, BLOCK));
  headerOf({ path: "pax", type: "file", mode: 0, uid: 0, gid: 0, mtime: 0, size: text.length }, "x", []).copy(blocks);
  blocks.write(text, BLOCK, "latin1");
  header.copy(blocks, blocks.length - BLOCK);
  return blocks;
}

function headerOf(entry: Entry, flag: string, overflow: PaxRecord[]): Buffer {
  const header = Buffer.allocUnsafe(BLOCK).fill(0);
  const putText = ([start, length]: Field, text: string, key?: string): void => {
    header.write(text, start, length, "latin1");
    if (key && text.length > length) overflow.push([key, text]);
  };
  const putNumber = ([start, length]: Field, value: number, key?: string): void => {
    const fits = value >= 0 && value < 8 ** (length - 1);
    header.write((fits ? value : 0).toString(8).padStart(length - 1, "0"), start, "latin1");
    if (key && !fits) overflow.push([key, String(value)]);
  };
  putText(FIELDS.name, entry.path, "path");
  putText(FIELDS.link, entry.link ?? "", "linkpath");
  putText(FIELDS.flag, flag);
  putText(FIELDS.magic, POSIX_MAGIC);
  for (const key of ["mode", "uid", "gid", "size", "mtime"] as const) putNumber(FIELDS[key], entry[key], key);
  if (entry.device) {
    putNumber(FIELDS.major, entry.device[0]);
    putNumber(FIELDS.minor, entry.device[1]);
  }
  putNumber(FIELDS.checksum, checksumOf(header));
  return header;
}

/** The length counts its own digits. */
function formatRecord([key, value]: PaxRecord): string {
  const rest = ` ${key}=${value}\n`;
  const guess = rest.length + String(rest.length).length;
  return `${rest.length + String(guess).length}${rest}`;
}
