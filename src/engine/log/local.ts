import { closeSync, constants, mkdtempSync, openSync, readFileSync, rmdirSync, statSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, dirname, join, resolve } from "node:path";
import type { Writable } from "node:stream";
import { GharialError } from "../../base/errors.js";
import { makeFolders, removeFile } from "../../base/files.js";
import type { Logger, LogHandler, LogLevel, LogRecord, ProgressRecord } from "../../base/log.js";
import { MiB } from "../../base/size.js";
import { detailedFormat, type LogFormat, simpleFormat } from "./format.js";

export interface FileHandlerOptions {
  /** `debug` by default. */
  readonly level?: LogLevel;
  /** `detailedFormat` by default. */
  readonly format?: LogFormat;
  /** Records progress too, once for each whole per cent. */
  readonly progress?: boolean;
  /** Of a file that this creates: 0600 by default. */
  readonly mode?: number;
}

const APPEND = constants.O_WRONLY | constants.O_APPEND | constants.O_CREAT;

/** Appends each record to a file at once, so that the log is whole even after `kill -9`. */
export class FileHandler implements LogHandler, Disposable {
  readonly level: LogLevel;
  readonly #options: FileHandlerOptions;
  #path: string;
  #fd: number | undefined;
  #percent: number | undefined;

  constructor(path: string, options: FileHandlerOptions = {}) {
    this.level = options.level ?? "debug";
    this.#options = options;
    this.#path = resolve(path);
    this.#fd = this.#open(this.#path);
  }

  get path(): string {
    return this.#path;
  }

  log(record: LogRecord): void {
    this.#write(record);
  }

  progress(record: ProgressRecord): void {
    if (!this.#options.progress || Math.floor(record.percent) === this.#percent) return;
    this.#percent = Math.floor(record.percent);
    this.#write(record);
  }

  /** Appends the log so far to a file, or to one of the same name in a folder, and returns that file's path. */
  copyTo(destination: string): string {
    const path = this.#fileAt(destination);
    if (path === this.#path) return path;
    const fd = this.#open(path);
    try {
      writeFileSync(fd, readFileSync(this.#path));
    } finally {
      closeSync(fd);
    }
    return path;
  }

  /** Like `copyTo`, but logging goes on there, and the old file is removed. Dispose of this before unmounting. */
  moveTo(destination: string): void {
    const path = this.copyTo(destination);
    if (path === this.#path) return;
    const fd = this.#open(path);
    this[Symbol.dispose]();
    removeFile(this.#path);
    this.#path = path;
    this.#fd = fd;
  }

  /** Closes the file. Later records are dropped. */
  [Symbol.dispose](): void {
    if (this.#fd !== undefined) closeSync(this.#fd);
    this.#fd = undefined;
  }

  #write(record: LogRecord | ProgressRecord): void {
    const { format = detailedFormat } = this.#options;
    if (this.#fd !== undefined) writeFileSync(this.#fd, `${format(record)}\n`);
  }

  #fileAt(destination: string): string {
    const isFolder = statSync(destination, { throwIfNoEntry: false })?.isDirectory() ?? destination.endsWith("/");
    return resolve(isFolder ? join(destination, basename(this.#path)) : destination);
  }

  #open(path: string): number {
    try {
      makeFolders(dirname(path));
      return openSync(path, APPEND, this.#options.mode ?? 0o600);
    } catch (cause) {
      throw new GharialError("log-unwritable", `cannot write the log ${path}`, { cause });
    }
  }
}

export interface LogFilesOptions {
  /** By default, a new private folder among the temporary files. */
  readonly folder?: string;
  /** The files are `NAME.log` and `NAME-detail.log`: `gharial` by default. */
  readonly name?: string;
  /** The files' whole names, in place of those. */
  readonly files?: { readonly simple: string; readonly detailed: string };
}

/** The two logs of a job: a simple one of its steps and warnings, and a detailed one of every command and its output. */
export class LogFiles implements Disposable {
  readonly simple: FileHandler;
  readonly detailed: FileHandler;
  readonly #log: Logger;
  #temporary: string | undefined;

  /** Both files are written until this object is disposed of. */
  constructor(log: Logger, { folder, name = "gharial", files }: LogFilesOptions = {}) {
    const home = folder ?? (this.#temporary = mkdtempSync(join(tmpdir(), "gharial-log-")));
    this.simple = new FileHandler(join(home, files?.simple ?? `${name}.log`), { level: "info", format: simpleFormat });
    this.detailed = new FileHandler(join(home, files?.detailed ?? `${name}-detail.log`), { progress: true });
    this.#log = log;
    for (const handler of this.#handlers) log.addHandler(handler);
  }

  get paths(): string[] {
    return this.#handlers.map((handler) => handler.path);
  }

  copyTo(folder: string): void {
    makeFolders(folder);
    for (const handler of this.#handlers) handler.copyTo(folder);
  }

  /** Logging goes on in `folder`, and nothing stays behind. */
  moveTo(folder: string): void {
    makeFolders(folder);
    for (const handler of this.#handlers) handler.moveTo(folder);
    if (this.#temporary !== undefined) rmdirSync(this.#temporary);
    this.#temporary = undefined;
  }

  [Symbol.dispose](): void {
    for (const handler of this.#handlers) {
      this.#log.removeHandler(handler);
      handler[Symbol.dispose]();
    }
  }

  get #handlers(): FileHandler[] {
    return [this.simple, this.detailed];
  }
}

export interface StreamHandlerOptions {
  /** `debug` by default; `none` leaves only progress. */
  readonly level?: LogLevel | "none";
  /** `detailedFormat` by default. */
  readonly format?: LogFormat;
  readonly progress?: boolean;
}

/** How much may wait for a slow receiver before records are dropped. */
export const MAX_BACKLOG_BYTES = MiB;

/** Writes lines to a stream that the caller owns. When that falls behind or breaks, records are dropped. */
export class StreamHandler implements LogHandler {
  readonly level: LogLevel | undefined;
  readonly #stream: Writable;
  readonly #options: StreamHandlerOptions;
  #dropped = 0;

  constructor(stream: Writable, options: StreamHandlerOptions = {}) {
    this.level = options.level === "none" ? undefined : options.level;
    this.#stream = stream.on("error", () => undefined);
    this.#options = options;
  }

  get dropped(): number {
    return this.#dropped;
  }

  log(record: LogRecord): void {
    if (this.#options.level !== "none") this.#write(record);
  }

  progress(record: ProgressRecord): void {
    if (this.#options.progress) this.#write(record);
  }

  #write(record: LogRecord | ProgressRecord): void {
    const { format = detailedFormat } = this.#options;
    if (!this.#stream.writable || this.#stream.writableLength > MAX_BACKLOG_BYTES) this.#dropped++;
    else this.#stream.write(`${format(record)}\n`);
  }
}
