export const LOG_LEVELS = ["debug", "info", "warning", "error", "critical"] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];

export interface LogRecord {
  readonly time: Date;
  /** The logger's dotted name, such as `gharial.transfer`. */
  readonly logger: string;
  readonly level: LogLevel;
  readonly message: string;
}

export interface ProgressRecord {
  readonly time: Date;
  readonly logger: string;
  /** Of the whole run, 0 to 100. */
  readonly percent: number;
  readonly message: string;
}

/** Receives records. It must not block; one that throws is removed. */
export interface LogHandler {
  /** The least level that `log` wants; all by default. */
  readonly level?: LogLevel;
  /** With a `phrase`, the message can be translated. */
  log?(record: LogRecord, phrase?: Phrase): void;
  progress?(record: ProgressRecord): void;
}

interface Shared {
  readonly handlers: Set<LogHandler>;
  readonly secrets: Set<string>;
}

/** A named source of log and progress events. Children share their parent's handlers and secrets. */
export class Logger {
  #shared: Shared = { handlers: new Set(), secrets: new Set() };
  #report: ((percent: number, message: string) => void) | undefined;

  constructor(
    readonly name: string = "gharial",
    readonly level: LogLevel = "debug",
  ) {}

  child(name: string, level: LogLevel = this.level): Logger {
    const child = new Logger(`${this.name}.${name}`, level);
    child.#shared = this.#shared;
    child.#report = this.#report;
    return child;
  }

  /** For work that is part of something larger: its progress goes to `report`, and all else where it went. */
  withProgressTo(report: (percent: number, message: string) => void): Logger {
    const part = new Logger(this.name, this.level);
    part.#shared = this.#shared;
    part.#report = report;
    return part;
  }

  addHandler(handler: LogHandler): void {
    this.#shared.handlers.add(handler);
  }

  removeHandler(handler: LogHandler): void {
    this.#shared.handlers.delete(handler);
  }

  /** From now on, `secret` is masked wherever it turns up. */
  conceal(secret: string): void {
    if (secret !== "") this.#shared.secrets.add(secret);
  }

  /** Masks concealed secrets, and passwords inside URLs. */
  redact(text: string): string {
    let masked = redactUrls(text);
    for (const secret of this.#shared.secrets) masked = masked.replaceAll(secret, MASK);
    return masked;
  }

  debug(message: string): void {
    this.log("debug", message);
  }

  info(message: string): void {
    this.log("info", message);
  }

  warning(message: string): void {
    this.log("warning", message);
  }

  error(message: string): void {
    this.log("error", message);
  }

  log(level: LogLevel, message: string, phrase?: Phrase): void {
    if (!isAtLeast(level, this.level)) return;
    const record = { time: new Date(), logger: this.name, level, message: this.redact(message) };
    this.#deliver((handler) => {
      if (isAtLeast(level, handler.level ?? "debug")) handler.log?.(record, phrase);
    });
  }

  progress(percent: number, message: string): void {
    if (this.#report) {
      this.#report(percent, message);
      return;
    }
    const record = { time: new Date(), logger: this.name, percent, message: this.redact(message) };
    this.#deliver((handler) => handler.progress?.(record));
  }

  #deliver(send: (handler: LogHandler) => void): void {
    for (const handler of this.#shared.handlers) {
      try {
        send(handler);
      } catch (error) {
        this.removeHandler(handler);
        this.warning(`a log handler failed and was removed: ${String(error)}`);
      }
    }
  }
}

export const MASK = "********";

export function redactUrls(text: string): string {
  // Without a password, the user's name is often a token.
  return text.replace(/(:\/\/[^\s/:@]*:|https?:\/\/(?=[^\s/:@]+@))[^\s/]+@/g, `$1${MASK}@`);
}

export function isAtLeast(level: LogLevel, least: LogLevel): boolean {
  return LOG_LEVELS.indexOf(level) >= LOG_LEVELS.indexOf(least);
}

/** What every long or logged operation is given. It can be spread into the options of `run`. */
export interface Operation {
  readonly log?: Logger;
  readonly signal?: AbortSignal;
}

/**
 * A message as plain data, which an installer can show in the user's language. `dialogue/phrase.ts` has the keys and
 * the words. Its values hold no secret, since a log masks only text.
 */
export interface Phrase<Key extends string = string> {
  readonly key: Key;
  readonly values: Readonly<Record<string, PhraseValue<Key>>>;
}

/** A size is written in the language's own form. */
export type PhraseValue<Key extends string = string> = string | number | { readonly bytes: number } | Phrase<Key>;
