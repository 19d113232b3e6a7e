import { closeSync, createReadStream, openSync } from "node:fs";
import { pipeline, type Readable } from "node:stream";
import { createGunzip } from "node:zlib";
import { GharialError, messageOf } from "../base/errors.js";
import type { Operation } from "../base/log.js";
import { findTool, type RunningTool, start, ToolError } from "../base/run.js";
import { Scope } from "../base/scope.js";
import { KiB } from "../base/size.js";
import { readAt } from "../block/bytes.js";
import { ByteReader } from "./bytes.js";
import { isCpio, readCpio } from "./cpio-reader.js";
import { damaged, type Entry } from "./entry.js";
import { BLOCK, isTar, readTar } from "./tar.js";

const GZIP = /^1f8b/;
const CHUNK_BYTES = 256 * KiB;

/** By the first bytes, in hexadecimal. */
const DECOMPRESSORS = [
  { magic: /^fd377a585a00/, tool: "xz", debianPackage: "xz-utils" },
  { magic: /^(28b52ffd|5.2a4d18)/, tool: "zstd", debianPackage: "zstd" },
  { magic: /^425a683/, tool: "bzip2", debianPackage: "bzip2" },
  { magic: /^04224d18/, tool: "lz4", debianPackage: "lz4" },
  { magic: /^1f9d/, tool: "gzip", debianPackage: "gzip" },
] as const;

/** The entries of a tar or cpio archive. Its format and compression show in its content, not in its name. */
export async function* readArchive(file: string, operation: Operation, onTar?: () => void): AsyncGenerator<Entry> {
  await using scope = new Scope();
  const bytes = await openDecompressed(file, scope, operation);
  const start = await bytes.peek(BLOCK);
  if (isTar(start)) onTar?.();
  if (isTar(start)) yield* readTar(bytes);
  else if (isCpio(start)) yield* readCpio(bytes);
  else throw damaged("it is neither a tar nor a cpio archive");
  await bytes.drain();
}

/** The tool that undoes a file's compression. A plain tar archive has none. */
export function decompressorOf(file: string): string | undefined {
  const first = readAt(file, 0, BLOCK);
  const signature = isTar(first) ? "" : first.toString("hex", 0, 8);
  return GZIP.test(signature) ? "gzip" : DECOMPRESSORS.find(({ magic }) => magic.test(signature))?.tool;
}

export async function openDecompressed(file: string, scope: Scope, operation: Operation): Promise<ByteReader> {
  const fd = openSync(file, "r");
  scope.defer(() => closeSync(fd));
  const plain = ByteReader.ofFile(fd);
  const first = await plain.peek(BLOCK);
  if (isTar(first)) return plain;
  const signature = first.toString("hex", 0, 8);
  if (GZIP.test(signature)) return ByteReader.ofStream(inflate(file, scope));
  const decompressor = DECOMPRESSORS.find(({ magic }) => magic.test(signature));
  if (!decompressor) return plain;
  const { tool, debianPackage } = decompressor;
  if (!findTool(tool)) {
    throw new GharialError("tool-missing", `${file} needs ${tool}, which is not installed`, {
      hint: `Run \`sudo apt-get install ${debianPackage}\`.`,
    });
  }
  const running = start(tool, ["-dc"], { ...operation, stdin: fd, stdout: "pipe" });
  return ByteReader.ofStream(blamingTheArchive(outputOf(running, scope)));
}

/** The output of a tool that was started with a pipe. Its failure is thrown at the end, and the scope stops it. */
export function outputOf(tool: RunningTool, scope: Scope): AsyncIterable<Buffer> {
  const { stdout } = tool.process;
  const ended = tool.result.catch(() => undefined);
  scope.defer(() => {
    tool.kill();
    stdout?.destroy();
    return ended;
  });
  // Node throws away the output of a tool that ends while nobody listens.
  stdout?.on("readable", () => undefined);
  return (async function* (): AsyncGenerator<Buffer> {
    yield* (stdout ?? []) as AsyncIterable<Buffer>;
    await tool.result;
  })();
}

/** zlib is twice as fast as the tool, and works in a thread of its own. */
async function* inflate(file: string, scope: Scope): AsyncGenerator<Buffer> {
  const options = { chunkSize: CHUNK_BYTES, highWaterMark: 8 * CHUNK_BYTES };
  const output: Readable = pipeline(
    createReadStream(file, { highWaterMark: CHUNK_BYTES }),
    createGunzip(options),
    () => undefined,
  );
  scope.defer(() => output.destroy());
  try {
    yield* output as AsyncIterable<Buffer>;
  } catch (error) {
    throw damaged(`its compression is damaged: ${messageOf(error)}`);
  }
}

async function* blamingTheArchive(output: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  try {
    yield* output;
  } catch (error) {
    throw error instanceof ToolError ? damaged(`its compression is damaged: ${error.output}`) : error;
  }
}
