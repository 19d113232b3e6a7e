// Several tools' output in one stream that may be a pipe: lines of JSON, and data in chunks that each start with
// their length. An empty chunk ends a tool's part, so a stream that was cut short is always noticed.
//
// In version 2, each line and each chunk ends with a SHA-256, which is checked before any of it is used. Version 1,
// of release 0.1.0, has none. Each line and part shows its own version, by marks that no flipped bit can remove.
//
// The other end of a pipe may stall for any time, so Node's thread pool does the waiting, and the program goes on.
import { createHash } from "node:crypto";
import { fstatSync, read, readSync, write } from "node:fs";
import type { Readable, Writable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import * as z from "zod/mini";
import { hasCode, InputError } from "../base/errors.js";
import { jsonObject, parseJson, type Schema } from "../base/json.js";
import { type RunResult, ToolError } from "../base/run.js";
import { MiB } from "../base/size.js";

/** What we need of a running tool, which may be in a guest. */
export interface StreamingTool {
  readonly process: { readonly stdin: Writable | null; readonly stdout: Readable | null };
  readonly result: Promise<RunResult>;
  kill(signal?: NodeJS.Signals): void;
}

export interface HeaderOptions {
  /** The command that writes such a stream, if this line is its first. */
  readonly writer?: string;
  /** The highest `format` that the caller can read. */
  readonly newest?: number;
}

/** One tool's output. */
interface Part {
  readonly hasChecksums: boolean;
  readonly chunks: AsyncGenerator<Buffer>;
}

const VERSION = 2;
const MAX_CHUNK = MiB;
const MAX_HEADER = MiB;
const DIGEST_SIZE = 32;
/** The top byte of a chunk's length in version 2. In version 1 it is zero. */
const CHUNK_MARK = 0xc5;
const LINE_DIGEST = /,"sha256":"([0-9a-f]{64})"\}$/;
/** What `btrfs receive` and `zfs receive` say when their own checksums or lengths do not hold. */
const TOOL_FINDS_DAMAGE =
  /crc32 mismatch|short read from stream|unexpected header|invalid (tlv|stream|backup stream)|checksum mismatch/i;

const readSome = promisify(read);
const writeSome = promisify(write);

export function writeHeader(fd: number, header: object): Promise<void> {
  const start = JSON.stringify({ ...header, framing: VERSION }).slice(0, -1);
  return writeAll(fd, Buffer.from(`${start},"sha256":"${digestOf(Buffer.from(start)).toString("hex")}"}\n`));
}

/** Reads no further than the line's end. The result has `framing` unless the line is without a checksum. */
export async function readHeader(
  fd: number,
  { writer, newest = Infinity }: HeaderOptions = {},
): Promise<Record<string, unknown>> {
  const unreadable = writer === undefined ? damaged("a header cannot be read") : notFrom(writer);
  const line = await readLine(fd, unreadable);
  const { sha256, ...header } = parseJson(line.toString(), jsonObject, () => unreadable);
  const [ending, digest] = LINE_DIGEST.exec(line.toString("latin1")) ?? [];
  const isSound =
    ending === undefined
      ? sha256 === undefined && header.framing === undefined
      : digestOf(line.subarray(0, -ending.length)).toString("hex") === digest;
  if (Number(header.format) > newest || Number(header.framing) > VERSION) {
    throw new InputError("newer-format", `the stream is from a newer Gharial${isSound ? "" : ", or is damaged"}`, {
      hint: "Use the release that wrote it, or a later one.",
    });
  }
  if (!isSound) throw damaged("a header does not match its checksum");
  return header;
}

/** Reads the line with which a pool's own stream begins. */
export async function readListing<T>(fd: number, schema: Schema<T>): Promise<T> {
  const { success, data } = z.safeParse(schema, await readHeader(fd), { jitless: true });
  if (success) return data;
  throw damaged("it does not list its datasets");
}

/**
 * `base` is the id of the snapshot that the stream is an increment to, if it is one. A receiver that expects an
 * increment gives `latest`, with the id of what its latest snapshot was received from.
 */
export function requireBase(
  base: string | undefined,
  latest: { readonly source: string | undefined } | undefined,
): void {
  const refusal = (reason: string): InputError => new InputError("bad-stream", `the stream ${reason}`);
  if (base === undefined && latest) throw refusal("is not an increment");
  if (base !== undefined && !latest) throw refusal("is an increment, and cannot make a new dataset");
  if (base !== latest?.source) throw refusal("is not an increment to the dataset's latest snapshot");
}

/** Copies a tool's standard output to the stream. */
export async function writeFramed(tool: StreamingTool, fd: number): Promise<void> {
  let digest: Buffer = Buffer.alloc(0);
  const writeChunk = (chunk: Buffer): Promise<void> => {
    const length = Buffer.alloc(4, CHUNK_MARK);
    length.writeUIntLE(chunk.length, 0, 3);
    // Each digest covers the one before it, so that no chunk can be lost, repeated or moved.
    digest = digestOf(digest, length, chunk);
    return writeAll(fd, Buffer.concat([length, chunk, digest]));
  };
  await alongside(tool, async () => {
    for await (const chunk of tool.process.stdout as AsyncIterable<Buffer>) {
      for (let at = 0; at < chunk.length; at += MAX_CHUNK) await writeChunk(chunk.subarray(at, at + MAX_CHUNK));
    }
  });
  await writeChunk(Buffer.alloc(0));
}

/** Copies the next part of the stream to a tool's standard input. */
export function readFramed(fd: number, tool: StreamingTool, signal?: AbortSignal): Promise<void> {
  return feed(tool, () => readPart(fd), signal);
}

/** Reads the next part to its end. One without checksums of ours goes to a tool that checks its own, if there is one. */
export async function checkFramed(fd: number, startChecker?: () => StreamingTool, signal?: AbortSignal): Promise<void> {
  const part = await readPart(fd);
  if (!part.hasChecksums && startChecker) return feed(startChecker(), () => Promise.resolve(part), signal);
  while (!(await part.chunks.next()).done) signal?.throwIfAborted();
}

export function damaged(reason: string): InputError {
  return new InputError("bad-stream", `the stream is damaged: ${reason}`);
}

export function notFrom(writer: string): InputError {
  return new InputError("bad-stream", `the stream is damaged, or is not one that \`${writer}\` wrote`);
}

async function feed(tool: StreamingTool, open: () => Promise<Part>, signal?: AbortSignal): Promise<void> {
  const { stdin } = tool.process;
  let hasChecksums = true as boolean;
  try {
    await alongside(tool, async () => {
      const part = await open();
      hasChecksums = part.hasChecksums;
      for await (const chunk of part.chunks) {
        if (!stdin?.writable) break;
        await new Promise((resolve) => stdin.write(chunk, resolve));
        signal?.throwIfAborted();
      }
      stdin?.end();
    });
  } catch (error) {
    if (hasChecksums || !(error instanceof ToolError && TOOL_FINDS_DAMAGE.test(error.output))) throw error;
    throw damaged(`${error.command} finds that its data is not as it was written`);
  }
}

/** If the copy fails, that is the error to tell, and not the death of the tool. */
async function alongside(tool: StreamingTool, copy: () => Promise<void>): Promise<void> {
  const copying = copy().catch((error: unknown) => {
    tool.kill("SIGKILL");
    throw error;
  });
  await Promise.allSettled([copying, tool.result]);
  await copying;
  await tool.result;
}

async function readPart(fd: number): Promise<Part> {
  const first = await readExactly(fd, 4);
  const hasChecksums = first[3] === CHUNK_MARK;
  // No tool's output is empty, but a stretch of a failed disk may read as zeros.
  if (first.readUIntLE(0, 3) === 0) throw damaged("a part of it is empty");
  return { hasChecksums, chunks: readChunks(fd, first, hasChecksums) };
}

async function* readChunks(fd: number, first: Buffer, hasChecksums: boolean): AsyncGenerator<Buffer> {
  let digest: Buffer = Buffer.alloc(0);
  for (let length = first; ; length = await readExactly(fd, 4)) {
    const size = length.readUIntLE(0, 3);
    if (length[3] !== (hasChecksums ? CHUNK_MARK : 0) || size > MAX_CHUNK) throw damaged("a length in it is wrong");
    const rest = await readExactly(fd, size + (hasChecksums ? DIGEST_SIZE : 0));
    const chunk = rest.subarray(0, size);
    if (hasChecksums) {
      digest = digestOf(digest, length, chunk);
      if (!digest.equals(rest.subarray(size))) throw damaged("its data does not match its checksum");
    }
    if (size === 0) return;
    yield chunk;
  }
}

/** Goes byte by byte, since what follows the line is for another reader. */
async function readLine(fd: number, unreadable: InputError): Promise<Buffer> {
  // A file never waits for a writer, and a trip to the thread pool for each of its bytes would be slow.
  const isFile = fstatSync(fd).isFile();
  const next = Buffer.alloc(1);
  const bytes: number[] = [];
  for (;;) {
    if (!isFile) next.set(await readExactly(fd, 1));
    else if (readSync(fd, next) === 0) throw endsEarly();
    const byte = next.readUInt8();
    if (byte === "\n".charCodeAt(0)) return Buffer.from(bytes);
    if (bytes.push(byte) > MAX_HEADER || bytes[0] !== "{".charCodeAt(0)) throw unreadable;
  }
}

function digestOf(...pieces: readonly Buffer[]): Buffer {
  return pieces.reduce((hash, piece) => hash.update(piece), createHash("sha256")).digest();
}

async function writeAll(fd: number, bytes: Buffer): Promise<void> {
  for (let done = 0; done < bytes.length; ) {
    done += (await whenReady(() => writeSome(fd, bytes, done))).bytesWritten;
  }
}

async function readExactly(fd: number, length: number): Promise<Buffer> {
  const bytes = Buffer.allocUnsafe(length);
  for (let done = 0; done < length; ) {
    const { bytesRead } = await whenReady(() => readSome(fd, bytes, done, length - done, null));
    if (bytesRead === 0) throw endsEarly();
    done += bytesRead;
  }
  return bytes;
}

/** A pipe that we inherit may be one that does not block. */
async function whenReady<T>(transfer: () => Promise<T>): Promise<T> {
  for (;;) {
    try {
      return await transfer();
    } catch (error) {
      if (!hasCode(error, "EAGAIN")) throw error;
      await sleep(1);
    }
  }
}

function endsEarly(): InputError {
  return damaged("it ends too early");
}
