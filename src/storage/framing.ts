// Several tools' output in one stream that may be a pipe: lines of JSON, and data in chunks that each start with
// their length. An empty chunk ends a tool's part, so a stream that was cut short is always noticed.
import { readSync, writeSync } from "node:fs";
import type { Readable, Writable } from "node:stream";
import { hasCode, InputError } from "../base/errors.js";
import type { RunResult } from "../base/run.js";
import { MiB } from "../base/size.js";

/** What we need of a running tool, which may be in a guest. */
export interface StreamingTool {
  readonly process: { readonly stdin: Writable | null; readonly stdout: Readable | null };
  readonly result: Promise<RunResult>;
  kill(signal?: NodeJS.Signals): void;
}

const MAX_CHUNK = MiB;
const MAX_HEADER = MiB;

export function writeHeader(fd: number, header: object): void {
  writeAll(fd, Buffer.from(`${JSON.stringify(header)}\n`));
}

/** Reads no further than the line's end. */
export function readHeader(fd: number): Record<string, unknown> {
  const bytes: number[] = [];
  for (let [byte] = readExactly(fd, 1); byte !== 0x0a; [byte] = readExactly(fd, 1)) {
    if (bytes.push(byte ?? 0) > MAX_HEADER || bytes[0] !== "{".charCodeAt(0)) throw damaged();
  }
  try {
    return JSON.parse(Buffer.from(bytes).toString()) as Record<string, unknown>;
  } catch {
    throw damaged();
  }
}

/** Copies a tool's standard output to the stream. */
export async function writeFramed(tool: StreamingTool, fd: number): Promise<void> {
  await alongside(tool, async () => {
    for await (const chunk of tool.process.stdout as AsyncIterable<Buffer>) {
      for (let at = 0; at < chunk.length; at += MAX_CHUNK) writeChunk(fd, chunk.subarray(at, at + MAX_CHUNK));
    }
  });
  writeChunk(fd, Buffer.alloc(0));
}

/** Copies the next part of the stream to a tool's standard input. */
export async function readFramed(fd: number, tool: StreamingTool, signal?: AbortSignal): Promise<void> {
  const { stdin } = tool.process;
  await alongside(tool, async () => {
    for (let chunk = readChunk(fd); chunk.length > 0 && stdin?.writable; chunk = readChunk(fd)) {
      await new Promise((resolve) => stdin.write(chunk, resolve));
      signal?.throwIfAborted();
    }
    stdin?.end();
  });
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

function writeChunk(fd: number, chunk: Buffer): void {
  const length = Buffer.alloc(4);
  length.writeUInt32LE(chunk.length);
  writeAll(fd, Buffer.concat([length, chunk]));
}

function readChunk(fd: number): Buffer {
  const length = readExactly(fd, 4).readUInt32LE();
  if (length > MAX_CHUNK) throw damaged();
  return readExactly(fd, length);
}

function writeAll(fd: number, bytes: Buffer): void {
  for (let done = 0; done < bytes.length; ) done += whenReady(() => writeSync(fd, bytes, done));
}

function readExactly(fd: number, length: number): Buffer {
  const bytes = Buffer.allocUnsafe(length);
  for (let done = 0; done < length; ) {
    const count = whenReady(() => readSync(fd, bytes, done, length - done, null));
    if (count === 0) throw new InputError("bad-stream", "the stream ends too early");
    done += count;
  }
  return bytes;
}

/** A pipe that we inherit may be one that does not block. */
function whenReady(transfer: () => number): number {
  for (;;) {
    try {
      return transfer();
    } catch (error) {
      if (!hasCode(error, "EAGAIN")) throw error;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
    }
  }
}

function damaged(): InputError {
  return new InputError("bad-stream", "the stream is damaged, or is not one that `beadm export` wrote");
}
