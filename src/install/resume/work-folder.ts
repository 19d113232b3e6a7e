import { existsSync, mkdirSync, rmdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { GharialError, hasCode } from "../../base/errors.js";
import { tryLock } from "../../base/lock.js";

/** What an unfinished install keeps beside its draft. */
export class WorkFolder {
  readonly path: string;
  /** The engine's record of each step. */
  readonly state: string;
  readonly logs: string;
  /** Stands in for the cache, when that must not be used. */
  readonly downloads: string;

  constructor(readonly image: string) {
    this.path = `${image}.gharial-work`;
    this.state = join(this.path, "state");
    this.logs = join(this.path, "logs");
    this.downloads = join(this.path, "downloads");
  }

  get exists(): boolean {
    return existsSync(this.path);
  }

  get holdsSteps(): boolean {
    return existsSync(this.state);
  }

  /** Makes the folder, and keeps any other install away from it and from the draft. */
  lock(): Disposable {
    mkdirSync(this.path, { recursive: true, mode: 0o700 });
    const lock = tryLock(this.path);
    if (lock) return lock;
    throw new GharialError("busy", `another install is writing ${this.image}`);
  }

  /** Removes what an earlier install left, other than its steps, which are the engine's to give up. */
  clear(): void {
    for (const folder of [this.logs, this.downloads]) rmSync(folder, { recursive: true, force: true });
  }

  /** Whatever someone else has put there stays. */
  remove(): void {
    this.clear();
    rmSync(this.state, { recursive: true, force: true });
    try {
      rmdirSync(this.path);
    } catch (error) {
      if (!hasCode(error, "ENOTEMPTY")) throw error;
    }
  }
}
