// The file or pipe that a backup is read from.
import { createReadStream, fstatSync, type Stats, statSync, writeFileSync } from "node:fs";
import { addAbortSignal } from "node:stream";
import { GharialError, hasCode, InputError, messageOf } from "../../base/errors.js";
import { freeSpace, openNameless, openWithin } from "../../base/files.js";
import type { Scope } from "../../base/scope.js";
import { MiB } from "../../base/size.js";

const STDIN = 0;
/** A running system needs some room in the folder too. */
const KEPT_FREE = 256 * MiB;

export interface BackupFile {
  readonly fd: number;
  readonly stats: Stats;
  /** It is no pipe, and so can be read twice. */
  readonly isSeekable: boolean;
  readonly isStandardInput: boolean;
}

/** `-` is standard input. */
export function openBackupFile(file: string, scope: Scope): BackupFile {
  const stats = file === "-" ? fstatSync(STDIN) : statSync(file, { throwIfNoEntry: false });
  if (!stats || stats.isDirectory()) throw new InputError("no-such-file", "there is no such file", { place: { file } });
  const input = fstatSync(STDIN);
  const isStandardInput = stats.dev === input.dev && stats.ino === input.ino;
  const isSeekable = stats.isFile() || stats.isBlockDevice();
  // Standard input may be a socket, which cannot be opened by name.
  const fd = isStandardInput && (file === "-" || !isSeekable) ? STDIN : openWithin(scope, file);
  return { fd, stats, isSeekable, isStandardInput };
}

/** Copies the rest of a pipe into a file without a name, which cannot be left behind. */
export async function spool(pipe: number, scope: Scope, signal: AbortSignal): Promise<number> {
  const folder = process.env.TMPDIR || "/var/tmp";
  const copy = openNameless(scope, folder);
  const chunks = pipe === STDIN ? process.stdin : createReadStream("", { fd: pipe, autoClose: false });
  for await (const chunk of addAbortSignal(signal, chunks) as AsyncIterable<Buffer>) {
    if (freeSpace(folder) < KEPT_FREE) {
      throw new GharialError("no-space", `${folder} has no room to hold the backup from the pipe while it is checked`, {
        hint: "Nothing was written. Name another folder in TMPDIR, or add --no-verify to erase the disk without the check.",
      });
    }
    writeFileSync(copy, chunk);
  }
  return copy;
}

/** Runs `read`, and has its errors about the stream name the file. */
export async function namingFile<T>(file: string, hint: string | undefined, read: () => T | Promise<T>): Promise<T> {
  try {
    return await read();
  } catch (error) {
    if (!(error instanceof GharialError && hasCode(error, "bad-stream", "newer-format"))) throw error;
    const place = { file: file === "-" ? "standard input" : file };
    throw new InputError(error.code, messageOf(error), { place, hint: error.hint ?? hint });
  }
}
