// What ZFS needs from the layers above: a helper guest for a host without it, and a person who knows a passphrase.
import { InputError } from "../../base/errors.js";
import type { Operation } from "../../base/log.js";
import type { PassphraseSource } from "../pool.js";

export interface ZfsAccess {
  /** Puts a helper guest into the cache. */
  readonly buildHelper?: (cache: string, operation: Operation) => Promise<void>;
  /** Nothing, if nobody is there to ask. */
  readonly askPassphrase?: (question: string, operation: Operation) => Promise<string | undefined>;
}

let access: ZfsAccess = {};

/** For the whole process. A program calls this once, before it opens a pool. */
export function provideZfsAccess(given: ZfsAccess): void {
  access = given;
}

export function zfsAccess(): ZfsAccess {
  return access;
}

const PASSPHRASE_BYTES = { least: 8, most: 512 } as const;

export interface PassphraseOptions extends Operation {
  /** A program's own, which outranks any file. */
  readonly passphraseSource?: PassphraseSource;
  /** By default the one that `GHARIAL_PASSPHRASE_FILE` names. Without either, the user is asked. */
  readonly file?: string;
  /** A new one is asked for twice. */
  readonly isNew?: boolean;
}

export async function obtainPassphrase(pool: string, options: PassphraseOptions): Promise<string> {
  const { file = process.env.GHARIAL_PASSPHRASE_FILE || undefined, passphraseSource: source, log } = options;
  if (source !== undefined) {
    // A function without types may well return nothing, as for a variable that is not set.
    const given: unknown = typeof source === "function" ? await source(pool) : source;
    return checkPassphrase(typeof given === "string" ? given : "", { log });
  }
  const passphrase = file === undefined ? await ask(pool, options) : await readPassphrase(file);
  if (file !== undefined && options.isNew && /^\s|\s$|[^\S ]/.test(passphrase) && isPassphrase(passphrase)) {
    log?.warning(
      `${file}: the passphrase starts or ends with a space, or has a no-break space. It must be typed just so at each boot.`,
    );
  }
  return checkPassphrase(passphrase, { file, log });
}

export function isPassphrase(text: string): boolean {
  const bytes = Buffer.byteLength(text);
  return bytes >= PASSPHRASE_BYTES.least && bytes <= PASSPHRASE_BYTES.most && !/\p{Cc}/u.test(text);
}

/** Returns it, and keeps it out of the log from now on. */
export function checkPassphrase(passphrase: string, { file, log }: PassphraseOptions): string {
  if (!isPassphrase(passphrase)) {
    const { least, most } = PASSPHRASE_BYTES;
    const place = file === undefined ? undefined : { file };
    const message = `a passphrase is one line of ${least} to ${most} bytes, without control characters`;
    throw new InputError("bad-passphrase", message, { place });
  }
  log?.conceal(passphrase);
  return passphrase;
}

async function readPassphrase(file: string): Promise<string> {
  const { readTextFile } = await import("../../base/text.js");
  const { text, lossy } = readTextFile(file, 8 * PASSPHRASE_BYTES.most);
  if (lossy) throw new InputError("bad-passphrase", "the passphrase is not in UTF-8", { place: { file } });
  return text.replace(/\n\s*$/, "");
}

async function ask(pool: string, { isNew, log, signal }: PassphraseOptions): Promise<string> {
  const question = isNew ? `New passphrase for ${pool}` : `Passphrase for ${pool}`;
  const answer = await access.askPassphrase?.(question, { log, signal });
  if (answer === undefined) {
    throw new InputError("no-passphrase", `the pool ${pool} is encrypted, and there is no terminal to ask on`, {
      hint: "Name a file that holds the passphrase in GHARIAL_PASSPHRASE_FILE.",
    });
  }
  if (isNew && answer !== (await access.askPassphrase?.("The same again", { log, signal }))) {
    throw new InputError("bad-passphrase", "the two passphrases differ");
  }
  return answer;
}
