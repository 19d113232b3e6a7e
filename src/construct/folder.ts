import { existsSync, lstatSync, readdirSync, renameSync, writeFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import * as z from "zod/mini";
import { GharialError, InputError, unlessMissing } from "../base/errors.js";
import { makeFolders, readIfPresent, removeFile, removeTree, syncPath } from "../base/files.js";
import { tryParseJson } from "../base/json.js";
import { tryLock } from "../base/lock.js";
import { Logger } from "../base/log.js";
import { LogFiles } from "../engine/index.js";
import type { JobFolder } from "../install/job.js";

/** `flat` has the outputs in the folder itself. `caiman` has `media`, `logs` and `build_data`. */
export type Layout = "flat" | "caiman";

export const CHECKSUMS = "SHA256SUMS";

const MARK_FILE = "gharial-build.json";
const VERSION = 1;
/** `started` is in milliseconds. */
const MARK = z.object({ version: z.optional(z.number()), started: z.optional(z.number()) });

/** The folder of a build. Only `work` is ever emptied, and only if it carries our mark. */
export class BuildFolder implements JobFolder {
  readonly path: string;
  readonly media: string;
  readonly logs: string;
  readonly work: string;
  readonly state: string;
  readonly downloads: string;

  constructor(path: string, layout: Layout = "flat") {
    this.path = resolve(path);
    this.media = layout === "flat" ? this.path : join(this.path, "media");
    this.logs = join(this.path, "logs");
    this.work = join(this.path, layout === "flat" ? ".gharial-work" : "build_data");
    this.state = this.inWork("state");
    this.downloads = this.inWork("downloads");
  }

  get hasWork(): boolean {
    return existsSync(this.inWork(MARK_FILE));
  }

  /** When the build that this run belongs to began, however often it was resumed since. */
  get started(): Date {
    // A power cut can leave the mark empty, and the build goes on without its date.
    const mark = tryParseJson(readIfPresent(this.inWork(MARK_FILE)), MARK) ?? {};
    if ((mark.version ?? VERSION) <= VERSION) return new Date(mark.started ?? Date.now());
    throw new GharialError("unknown-format", `${this.work} is the work of a later Gharial`);
  }

  inWork(...parts: readonly string[]): string {
    return join(this.work, ...parts);
  }

  /** Makes the folder, and keeps any other build out of it. */
  lock(): Disposable {
    const stats = unlessMissing(() => lstatSync(this.work));
    const isForeign = stats && !(stats.isDirectory() && (this.hasWork || readdirSync(this.work).length === 0));
    if (isForeign) {
      throw new InputError("not-ours", `${this.work} was not made by a build, and is left as it is`, {
        hint: "Move it away, or build in another folder.",
      });
    }
    try {
      makeFolders(this.media);
    } catch (cause) {
      throw new InputError("no-such-folder", `cannot make the folder ${this.media}`, { cause });
    }
    const lock = tryLock(this.path);
    if (lock) return lock;
    throw new GharialError("busy", `another build is running in ${this.path}`);
  }

  /** Gives up an earlier build, unless that is to be resumed. */
  begin(resume: boolean): boolean {
    if (resume && this.hasWork) return true;
    this.removeWork();
    // The work folder is private, because it holds the system with its secrets.
    makeFolders(this.work, 0o700);
    writeFileSync(this.inWork(MARK_FILE), JSON.stringify({ version: VERSION, started: Date.now() }));
    syncPath(this.inWork(MARK_FILE));
    return false;
  }

  /** The files have Caiman's names. A second run within the minute gets a number. */
  openLogs(log: Logger): LogFiles {
    const minute = localTime(new Date()).slice(0, 16).replace("T", ".");
    for (let run = 1; ; run++) {
      const stamp = run === 1 ? minute : `${minute}.${run}`;
      const files = { simple: `simple-log.${stamp}`, detailed: `detail-log.${stamp}` };
      if (!existsSync(join(this.logs, files.simple))) return new LogFiles(log, { folder: this.logs, files });
    }
  }

  removeWork(): void {
    if (!this.hasWork) return;
    // The mark goes last, so that whatever a kill leaves is still known to be ours.
    for (const name of readdirSync(this.work).filter((one) => one !== MARK_FILE)) {
      removeTree(this.inWork(name));
    }
    removeTree(this.work);
  }

  /** An empty place in `work`, where an output is made before it is published. */
  draft(name: string): string {
    const path = this.inWork("drafts", name);
    removeTree(path);
    makeFolders(dirname(path));
    return path;
  }

  /** Gives a whole file its name among the outputs, in place of an earlier build's. */
  publish(draft: string, name: string): void {
    const path = join(this.media, name);
    makeFolders(dirname(path));
    // An earlier build's checksums must not stand beside new files.
    removeFile(join(this.media, CHECKSUMS));
    if (!lstatSync(draft).isSymbolicLink()) syncPath(draft);
    renameSync(draft, path);
    syncPath(dirname(path));
  }

  publishText(name: string, text: string): void {
    const draft = this.draft(name);
    writeFileSync(draft, text);
    this.publish(draft, name);
  }
}

/** In ISO 8601's form, with the digits of the local time zone. */
export function localTime(date: Date): string {
  return new Date(date.getTime() - date.getTimezoneOffset() * 60_000).toISOString();
}
