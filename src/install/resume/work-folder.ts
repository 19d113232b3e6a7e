import { existsSync, readdirSync, rmdirSync } from "node:fs";
import { join } from "node:path";
import { GharialError, hasCode } from "../../base/errors.js";
import { makeFolders, removeFile, removeTree } from "../../base/files.js";
import { tryLock } from "../../base/lock.js";
import { Logger } from "../../base/log.js";
import { LogFiles } from "../../engine/index.js";
import { draftOfStage } from "../../storage/stage.js";
import type { Destination } from "../../target/destination.js";
import { RECORD_FILE } from "../../target/unfinished.js";

/** Holds the system while it is built, if the pool's own files are slow to reach. */
export function stageFile({ workFolder }: Destination): string {
  return join(workFolder, "stage.img");
}

/** What an unfinished install keeps, to go on from. */
export class WorkFolder {
  readonly path: string;
  readonly state: string;
  readonly #logs: string;
  readonly downloads: string;

  constructor(private readonly destination: Destination) {
    this.path = destination.workFolder;
    this.state = join(this.path, "state");
    this.#logs = join(this.path, "logs");
    this.downloads = join(this.path, "downloads");
  }

  get hasWork(): boolean {
    return existsSync(this.path);
  }

  get holdsSteps(): boolean {
    return existsSync(this.state);
  }

  /** Makes the folder, and keeps any other install away from it and from the target. */
  lock(): Disposable {
    makeFolders(this.path, 0o700);
    const lock = tryLock(this.path);
    if (lock) return lock;
    throw new GharialError("busy", `another install is writing ${this.destination.name}`);
  }

  /** An earlier install's steps stay in any case: the engine gives them up once the new plan is agreed to. */
  begin(resume: boolean): boolean {
    const holdsEarlierWork = readdirSync(this.path).length > 0;
    if (!resume) this.#clear();
    return holdsEarlierWork;
  }

  openLogs(log: Logger): LogFiles {
    return new LogFiles(log, { folder: this.#logs, name: "install" });
  }

  /** Once another plan is agreed to, no resume may take up the earlier one. */
  forgetDisks(): void {
    removeFile(join(this.path, RECORD_FILE));
  }

  /** Whatever someone else has put there stays. */
  removeWork(): void {
    this.#clear();
    const stage = stageFile(this.destination);
    for (const path of [this.state, join(this.path, RECORD_FILE), stage, draftOfStage(stage)]) {
      removeTree(path);
    }
    try {
      rmdirSync(this.path);
    } catch (error) {
      if (!hasCode(error, "ENOTEMPTY")) throw error;
    }
  }

  #clear(): void {
    for (const path of [this.#logs, this.downloads]) removeTree(path);
  }
}
