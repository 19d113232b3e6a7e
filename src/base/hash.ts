import { createHash } from "node:crypto";
import { readSync } from "node:fs";
import { withOpen } from "./files.js";
import { MiB } from "./size.js";

/** Every file is read through this one buffer, so that many small files leave no garbage. */
let sharedChunk: Buffer | undefined;

export function sha256(content: string | Uint8Array): string {
  return createHash("sha256").update(content).digest("hex");
}

export function sha256OfFile(path: string | Buffer): string {
  const hash = createHash("sha256");
  const chunk = (sharedChunk ??= Buffer.allocUnsafe(MiB));
  withOpen(path, "r", (fd) => {
    for (let count = readSync(fd, chunk); count > 0; count = readSync(fd, chunk)) hash.update(chunk.subarray(0, count));
  });
  return hash.digest("hex");
}
