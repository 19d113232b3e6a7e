import { InputError } from "../base/errors.js";
import type { Operation } from "../base/log.js";
import { readTextFile } from "../base/text.js";

/**
 * A passphrase, or a function that gives the named pool's. The function is called only if that pool is locked.
 * `{ ask }` stands for the file in `GHARIAL_PASSPHRASE_FILE` or else a person, who is asked again after a wrong answer.
 */
export type PassphraseSource =
  string | ((pool: string) => string | Promise<string>) | { readonly ask: PassphrasePrompt };

/** Puts a question to a person, and does not show the answer. Nothing, if nobody is there to ask. */
export type PassphrasePrompt = (question: string, operation: Operation) => Promise<string | undefined>;

const PASSPHRASE_BYTES = { least: 8, most: 512 } as const;
/** How often a person is asked. */
export const PASSPHRASE_TRIES = 3;

export interface PassphraseOptions extends Operation {
  /** A program's own, which outranks any file. */
  readonly passphrase?: PassphraseSource;
  /** By default the one that `GHARIAL_PASSPHRASE_FILE` names, and with `null` none. */
  readonly file?: string | null;
  /** Is used only if there is neither a passphrase nor a file. */
  readonly ask?: PassphrasePrompt;
  /** A new passphrase is asked for twice. */
  readonly isNew?: boolean;
}

export async function obtainPassphrase(pool: string, options: PassphraseOptions): Promise<string> {
  const { passphrase: source, log } = options;
  const file = passphraseFileOf(options);
  if (typeof source === "object") return obtainPassphrase(pool, { ...options, ...source, passphrase: undefined });
  if (source !== undefined) {
    // A function without types may well return nothing, as for a variable that is not set.
    const given: unknown = typeof source === "function" ? await source(pool) : source;
    return checkPassphrase(typeof given === "string" ? given : "", { log });
  }
  const passphrase = file === undefined ? await askFor(pool, options) : readPassphrase(file);
  if (file !== undefined && options.isNew && /^\s|\s$|[^\S ]/.test(passphrase) && isPassphrase(passphrase)) {
    log?.warning(
      `${file}: the passphrase starts or ends with a space, or has a no-break space. It must be typed just so at each boot.`,
    );
  }
  return checkPassphrase(passphrase, { file, log });
}

export function passphraseFileOf({ file }: Pick<PassphraseOptions, "file">): string | undefined {
  return file === null ? undefined : (file ?? (process.env.GHARIAL_PASSPHRASE_FILE || undefined));
}

/** Returns what `attempt` makes of the right passphrase. For a wrong one, `attempt` returns nothing. */
export async function tryPassphrases<T>(
  pool: string,
  options: PassphraseOptions,
  attempt: (passphrase: string) => Promise<T | undefined>,
): Promise<T> {
  const { passphrase: source, log } = options;
  const isTyped = typeof source === "object" && passphraseFileOf(options) === undefined;
  for (let tries = 1; ; tries++) {
    // What is too short for a passphrase is one more wrong answer.
    const passphrase = isTyped ? await askFor(pool, { ...options, ...source }) : await obtainPassphrase(pool, options);
    const result = isPassphrase(passphrase) ? await attempt(checkPassphrase(passphrase, { log })) : undefined;
    if (result !== undefined) return result;
    if (!isTyped || tries === PASSPHRASE_TRIES) {
      throw new InputError("wrong-passphrase", `cannot unlock the pool ${pool}: the passphrase is wrong`);
    }
    log?.warning("the passphrase is wrong");
  }
}

export function isPassphrase(text: string): boolean {
  const bytes = Buffer.byteLength(text);
  return bytes >= PASSPHRASE_BYTES.least && bytes <= PASSPHRASE_BYTES.most && !/\p{Cc}/u.test(text);
}

/** Returns the passphrase, and keeps it out of the log from now on. */
export function checkPassphrase(passphrase: string, { file, log }: Operation & { readonly file?: string }): string {
  if (!isPassphrase(passphrase)) {
    const { least, most } = PASSPHRASE_BYTES;
    const place = file === undefined ? undefined : { file };
    const message = `a passphrase is one line of ${least} to ${most} bytes, without control characters`;
    throw new InputError("bad-passphrase", message, { place });
  }
  log?.conceal(passphrase);
  return passphrase;
}

function readPassphrase(file: string): string {
  const { text, lossy } = readTextFile(file, 8 * PASSPHRASE_BYTES.most);
  if (lossy) throw new InputError("bad-passphrase", "the passphrase is not in UTF-8", { place: { file } });
  return text.replace(/\n\s*$/, "");
}

async function askFor(pool: string, { ask, file, isNew, log, signal }: PassphraseOptions): Promise<string> {
  const question = isNew ? `New passphrase for ${pool}` : `Passphrase for ${pool}`;
  const answer = await ask?.(question, { log, signal });
  if (answer === undefined) {
    throw new InputError("no-passphrase", `the pool ${pool} is encrypted, and there is no terminal to ask on`, {
      hint: `Name a file that holds the passphrase ${file === null ? "with --new-passphrase-file" : "in GHARIAL_PASSPHRASE_FILE"}.`,
    });
  }
  if (isNew && answer !== (await ask?.("The same again", { log, signal }))) {
    throw new InputError("bad-passphrase", "the two passphrases differ");
  }
  return answer;
}
