import { closeSync, constants, openSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { GharialError } from "../../base/errors.js";
import { makeFolders, removeFile } from "../../base/files.js";
import type { LogHandler, LogLevel, LogRecord, ProgressRecord } from "../../base/log.js";
import { detailedFormat, type LogFormat } from "./format.js";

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
