import { fstatSync, realpathSync, statSync, writeFileSync } from "node:fs";
import { GharialError, InputError } from "../../base/errors.js";
import { writeFileAtomic } from "../../base/files.js";
import { formatSize } from "../../base/size.js";
import { readBounded, STANDARD_INPUT } from "../../base/text.js";
import { LIMITS } from "../../ips/limits.js";

/** What errors call it. */
export const STANDARD_INPUT_NAME = "standard input";

export async function readStandardInput(signal?: AbortSignal): Promise<Buffer> {
  // A file cannot keep us waiting, and Node's streams take longer to load than a manifest takes to format.
  if (fstatSync(0).isFile()) return readBounded(STANDARD_INPUT, LIMITS.manifest);
  signal?.addEventListener("abort", () => process.stdin.destroy(signal.reason as Error));
  const chunks: Buffer[] = [];
  let total = 0;
  for await (const chunk of process.stdin as AsyncIterable<Buffer>) {
    total += chunk.length;
    if (total > LIMITS.manifest)
      throw new InputError("too-large", `the manifest is over ${formatSize(LIMITS.manifest)}`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

export function joinLines(lines: readonly string[]): string {
  return lines.length > 0 ? `${lines.join("\n")}\n` : "";
}

/** Replaces a file in one step, since it may be the only copy of the input. It keeps its mode, owner and links to it. */
export function writeManifestFile(file: string, text: string): void {
  try {
    const earlier = statSync(file, { throwIfNoEntry: false });
    // /dev/stdout may lead to a plain file, which the shell holds open.
    if (!earlier?.isFile() || /^\/(dev\/(std|fd\/)|proc\/)/.test(file)) {
      writeFileSync(file, text);
      return;
    }
    const owner = process.geteuid?.() === 0 ? earlier : undefined;
    writeFileAtomic(realpathSync(file), text, { mode: earlier.mode & 0o7777, owner, sync: false });
  } catch (cause) {
    throw new GharialError("unwritable", "cannot write the file", { place: { file }, cause });
  }
}
