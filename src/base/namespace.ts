import { once } from "node:events";
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { GharialError } from "./errors.js";
import { makeFolders } from "./files.js";
import type { Operation } from "./log.js";
import { type Run, type RunningTool, type RunOptions, run, start } from "./run.js";

export interface MountSpec {
  readonly source: string;
  /** Left out for a bind mount. */
  readonly type?: string;
  readonly options?: readonly string[];
}

/** Empty on the host; each namespace has a tmpfs of its own there. */
const PRIVATE_FOLDER = "/run/gharial/private";
const HOLDER_SCRIPT = 'mount -t tmpfs -o mode=0700 gharial "$0" && echo && exec cat';

/**
 * Mounts that nobody else sees, and that cannot outlive us.
 *
 * A small child process holds the namespace, and we reach into it through `/proc/PID/root`. Such a path works
 * with `node:fs` anywhere, but a tool that is given one must be run by this object's `run` or `start`.
 */
export class MountNamespace implements AsyncDisposable {
  readonly #holder: RunningTool;
  #folders = 0;

  private constructor(holder: RunningTool) {
    this.#holder = holder;
  }

  static async create(): Promise<MountNamespace> {
    makeFolders(PRIVATE_FOLDER);
    const args = ["--mount", "--propagation", "slave", "sh", "-c", HOLDER_SCRIPT, PRIVATE_FOLDER];
    const holder = start("unshare", args, { stdin: "pipe", stdout: "pipe", accept: "any" });
    const { stdout } = holder.process;
    const ready = stdout ? once(stdout, "data").then(() => undefined) : undefined;
    const ended = await Promise.race([ready, holder.result]);
    if (!ended) return new MountNamespace(holder);
    throw new GharialError("no-namespace", "cannot make a private mount namespace", {
      cause: ended.stderr,
      hint: "This needs root, and in a container CAP_SYS_ADMIN.",
    });
  }

  readonly run: Run = (command, args, options) => run(command, args, this.#entering(options));

  start(command: string, args: readonly string[], options?: RunOptions): RunningTool {
    return start(command, args, this.#entering(options));
  }

  /** A new, empty folder in memory, to mount on or to hold small scratch files. */
  makeFolder(purpose: string = "mount"): string {
    const folder = join(this.#root, PRIVATE_FOLDER, `${purpose}-${++this.#folders}`);
    mkdirSync(folder);
    return folder;
  }

  /** How a path of this namespace is spelt inside it: for tools that then lose sight of the host's `/proc`. */
  innerPath(path: string): string {
    return path.startsWith(`${this.#root}/`) ? path.slice(this.#root.length) : path;
  }

  /** Mounts on `at`, or on a new folder, and returns the mount point. */
  async mount(spec: MountSpec, at: string = this.makeFolder(), operation: Operation = {}): Promise<string> {
    await this.run("mount", mountArguments(spec, at), operation);
    return at;
  }

  /** Unmounts `path` and all beneath it. Disposing of the namespace does so for every mount. */
  async unmount(path: string, operation: Operation = {}): Promise<void> {
    await this.run("umount", ["--recursive", this.innerPath(path)], operation);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#holder.process.stdin?.end();
    await this.#holder.result;
  }

  get #root(): string {
    return `/proc/${this.#holder.process.pid ?? 0}/root`;
  }

  #entering(options: RunOptions = {}): RunOptions {
    const namespace = `--mount=/proc/${this.#holder.process.pid ?? 0}/ns/mnt`;
    const folder = `--wdns=${options.cwd === undefined ? "/" : this.innerPath(options.cwd)}`;
    return { ...options, cwd: undefined, wrapper: ["nsenter", namespace, folder, "--", ...(options.wrapper ?? [])] };
  }
}

export function mountArguments({ source, type, options = [] }: MountSpec, at: string): string[] {
  const kind = type === undefined ? ["--bind"] : ["-t", type];
  return [...kind, ...(options.length > 0 ? ["-o", options.join(",")] : []), "--", source, at];
}
