import { mkdtempSync, rmdirSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { makeFolders } from "../../base/files.js";
import type { Logger } from "../../base/log.js";
import { FileHandler } from "./file.js";
import { simpleFormat } from "./format.js";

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

  /** They are written from now until this is disposed of. */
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
