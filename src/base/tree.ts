import {
  chmodSync,
  existsSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  symlinkSync,
} from "node:fs";
import { basename, dirname, join, relative } from "node:path";
import { GharialError, unlessMissing } from "./errors.js";
import { removeFile, type WriteOptions, writeFileAtomic } from "./files.js";

const MAX_LINKS = 40;

/** The files of another system, reached so that its symbolic links and `..` never lead out to ours. */
export class Tree {
  constructor(readonly root: string) {}

  /** Our path for what the other system calls `path`, following links as that system would. */
  resolve(path: string): string {
    const pending = path.split("/").reverse();
    const resolved: string[] = [];
    let links = 0;
    for (let name = pending.pop(); name !== undefined; name = pending.pop()) {
      if (name === "" || name === ".") continue;
      if (name === "..") {
        resolved.pop();
        continue;
      }
      const here = join(this.root, ...resolved, name);
      if (!unlessMissing(() => lstatSync(here, { throwIfNoEntry: false }))?.isSymbolicLink()) {
        resolved.push(name);
        continue;
      }
      if (++links > MAX_LINKS) throw new GharialError("link-loop", `${path} leads through too many symbolic links`);
      const target = readlinkSync(here);
      if (target.startsWith("/")) resolved.length = 0;
      pending.push(...target.split("/").reverse());
    }
    return join(this.root, ...resolved);
  }

  /** Like `resolve`, but a link in the last place is itself what is meant. */
  locate(path: string): string {
    const name = basename(path);
    return name === ".." ? this.resolve(path) : join(this.resolve(dirname(path)), name);
  }

  exists(path: string): boolean {
    return existsSync(this.resolve(path));
  }

  /** Nothing, also for a pipe or a device, which could keep us waiting or lead to our own hardware. */
  read(path: string): string | undefined {
    return this.readBytes(path)?.toString();
  }

  readBytes(path: string): Buffer | undefined {
    const file = this.resolve(path);
    const stats = unlessMissing(() => lstatSync(file));
    return stats?.isFile() || stats?.isDirectory() ? unlessMissing(() => readFileSync(file)) : undefined;
  }

  /** The paths of all but folders in `folder`, as the other system calls them. None, if it is not there. */
  filesIn(folder: string, pattern: RegExp = /./): string[] {
    const entries = unlessMissing(() => readdirSync(this.resolve(folder), { withFileTypes: true })) ?? [];
    return entries
      .filter((entry) => !entry.isDirectory() && pattern.test(entry.name))
      .map(({ name }) => join(folder, name));
  }

  /** Replaces whatever file or link is at `path`, and makes missing folders. The caller syncs unless it asks. */
  write(path: string, content: string | Uint8Array, options: WriteOptions = {}): void {
    this.makeFolder(dirname(path));
    writeFileAtomic(this.locate(path), content, { sync: false, ...options });
  }

  /** Like `write`, but a link at `path` stays, and the file that it leads to is written. */
  writeThrough(path: string, content: string | Uint8Array, options?: WriteOptions): void {
    this.write(`/${relative(this.root, this.resolve(path))}`, content, options);
  }

  /** `mode` is exact, and applies only if the folder is new. New parents get 0755. */
  makeFolder(path: string, mode: number = 0o755): string {
    const folder = this.resolve(path);
    makeWithExactMode(folder, mode);
    return folder;
  }

  symlink(path: string, target: string): void {
    this.makeFolder(dirname(path));
    this.remove(path);
    symlinkSync(target, this.locate(path));
  }

  /** Removes one file or link, if it is there. */
  remove(path: string): void {
    removeFile(this.locate(path));
  }
}

function makeWithExactMode(folder: string, mode: number): void {
  if (existsSync(folder)) return;
  makeWithExactMode(dirname(folder), 0o755);
  mkdirSync(folder);
  chmodSync(folder, mode);
}
