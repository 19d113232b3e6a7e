import { type ChildProcess, type StdioOptions, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { accessSync, closeSync, constants } from "node:fs";
import { Socket } from "node:net";
import { constants as osConstants } from "node:os";
import { join } from "node:path";
import type { Readable } from "node:stream";
import { finished } from "node:stream/promises";
import { lastFrameOf, shellJoin } from "./display.js";
import { GharialError, hasCode } from "./errors.js";
import { type Operation, redactUrls } from "./log.js";
import { systemCall } from "./native.js";

/** `inherit` is our own stream, a number is an open file, and `pipe` is left for the caller of `start` to use. */
export type Redirect = "inherit" | "pipe" | number;

export interface RunOptions extends Operation {
  /** Written to standard input and never logged: the way to hand a tool a secret. */
  readonly input?: string | Uint8Array;
  /** Added to a fresh environment that has only `PATH` and the C locale. */
  readonly env?: Readonly<Record<string, string | undefined>>;
  readonly cwd?: string;
  /** The exit statuses that are no failure; 0 by default. */
  readonly accept?: readonly number[] | "any";
  /** Is given each line of output, which is then not collected in the result. */
  readonly onLine?: (line: string) => void;
  readonly stdin?: Redirect;
  readonly stdout?: Redirect;
  readonly stderr?: Redirect;
  /** Open files that the tool gets as descriptors 3, 4 and so on. */
  readonly descriptors?: readonly number[];
  /** A command that runs the tool, such as `nsenter ...`. Errors name the tool and not this. */
  readonly wrapper?: readonly string[];
  /** Collects the output through true pipes, for other people's scripts, which may open `/dev/stderr`. */
  readonly truePipes?: boolean;
}

export interface RunResult {
  /** 128 plus the signal's number if one ended the tool. */
  readonly status: number;
  readonly stdout: string;
  /** The last lines only. */
  readonly stderr: string;
}

/** `run` itself, or a way of running tools somewhere else: in a namespace or inside a target. */
export type Run = (command: string, args: readonly string[], options?: RunOptions) => Promise<RunResult>;

export interface RunningTool {
  readonly process: ChildProcess;
  readonly result: Promise<RunResult>;
  kill(signal?: NodeJS.Signals): void;
}

export class ToolError extends GharialError {
  constructor(
    readonly command: string,
    readonly status: number,
    /** The end of what the tool said. */
    readonly output: string,
  ) {
    super("tool-failed", `${command} failed with status ${status}`, output === "" ? {} : { cause: output });
  }
}

export const SYSTEM_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";
const KEPT_LINES = 20;
const GRACE_MS = 3000;
const O_CLOEXEC = 0o2000000;

const pipe2 = systemCall("int pipe2(void *descriptors, int flags)");

/** Runs a tool to its end. Every subprocess of the product goes through here or through `start`. */
export async function run(command: string, args: readonly string[], options: RunOptions = {}): Promise<RunResult> {
  return start(command, args, options).result;
}

/** Starts a tool that dies with this process, even if this process is killed outright. */
export function start(command: string, args: readonly string[], options: RunOptions = {}): RunningTool {
  const { log, signal, input, wrapper = [] } = options;
  signal?.throwIfAborted();
  const program = wrapper[0] ?? command;
  if (!program.includes("/")) requireTool(program);
  log?.debug(`$ ${shellJoin([command, ...args])}`);

  // In a group of its own the tool misses Ctrl-C, so that we decide what is stopped and what may finish.
  const ownGroup = options.stdin !== "inherit";
  const out = options.truePipes && options.stdout === undefined ? createPipe() : undefined;
  const err = options.truePipes && options.stderr === undefined ? createPipe() : undefined;
  const child = spawn(requireTool("setpriv"), ["--pdeathsig", "KILL", "--", ...wrapper, command, ...args], {
    cwd: options.cwd,
    env: { PATH: searchPath(), LC_ALL: "C.UTF-8", ...options.env },
    detached: ownGroup,
    stdio: [
      options.stdin ?? (input === undefined ? "ignore" : "pipe"),
      options.stdout ?? out?.writer ?? "pipe",
      options.stderr ?? err?.writer ?? "pipe",
      ...(options.descriptors ?? []),
    ],
  });
  for (const pipe of [out, err]) if (pipe) closeSync(pipe.writer);
  const output = {
    stdout: options.stdout === undefined ? (out?.reader ?? child.stdout) : null,
    stderr: options.stderr === undefined ? (err?.reader ?? child.stderr) : null,
  };
  // A tool that stops reading says why in its status.
  child.stdin?.on("error", () => undefined);
  if (input !== undefined) child.stdin?.end(input);

  const kill = (name: NodeJS.Signals = "SIGTERM"): void => {
    try {
      if (child.pid !== undefined && isRunning(child)) process.kill(ownGroup ? -child.pid : child.pid, name);
    } catch (error) {
      if (!hasCode(error, "ESRCH")) throw error;
    }
  };
  return { process: child, kill, result: finish(command, { process: child, kill }, output, options) };
}

/** Starts a process that does not die with this one, and so must have its own reason to end. It has no output. */
export async function startOutliving(
  command: string,
  args: readonly string[],
  { input, descriptors = [] }: Pick<RunOptions, "input" | "descriptors">,
): Promise<void> {
  const stdio: StdioOptions = ["pipe", "ignore", "ignore", ...descriptors];
  const child = spawn(command, args, { cwd: "/", env: {}, detached: true, stdio });
  await once(child, "spawn");
  child.unref();
  if (child.stdin) await finished(child.stdin.end(input), { readable: false });
}

async function finish(
  command: string,
  { process: child, kill }: Omit<RunningTool, "result">,
  output: Readonly<Record<"stdout" | "stderr", Readable | null>>,
  options: RunOptions,
): Promise<RunResult> {
  const { log, signal, onLine, accept = [0] } = options;
  const stdout: Buffer[] = [];
  const lastLines: string[] = [];
  const note = (line: string): void => {
    const shown = lastFrameOf(line);
    log?.debug(shown);
    if (lastLines.push(shown) > KEPT_LINES) lastLines.shift();
    onLine?.(line);
  };
  if (output.stderr) forEachLine(output.stderr, note);
  if (output.stdout && onLine) forEachLine(output.stdout, note);
  else output.stdout?.on("data", (chunk: Buffer) => stdout.push(chunk));
  const streams = [output.stdout, output.stderr].filter((stream) => stream !== null);
  const drained = Promise.all(streams.map((stream) => new Promise((resolve) => stream.on("close", resolve))));

  const abort = (): void => {
    kill();
    setTimeout(() => kill("SIGKILL"), GRACE_MS).unref();
  };
  signal?.addEventListener("abort", abort);
  const status = await new Promise<number>((resolve, reject) => {
    child.on("error", (cause) => reject(new GharialError("tool-failed", `cannot start ${command}`, { cause })));
    child.on("close", (code, name) => resolve(code ?? 128 + (name ? osConstants.signals[name] : 0)));
  }).finally(() => signal?.removeEventListener("abort", abort));
  await drained;
  signal?.throwIfAborted();

  const result = { status, stdout: Buffer.concat(stdout).toString(), stderr: lastLines.join("\n").trim() };
  if (accept === "any" || accept.includes(status)) return result;
  const said = result.stderr || result.stdout.trim().split("\n").slice(-KEPT_LINES).map(lastFrameOf).join("\n");
  throw new ToolError(command, status, log ? log.redact(said) : redactUrls(said));
}

function isRunning(child: ChildProcess): boolean {
  return child.exitCode === null && child.signalCode === null;
}

function forEachLine(stream: Readable, receive: (line: string) => void): void {
  let rest = "";
  stream.setEncoding("utf8");
  stream.on("data", (chunk: string) => {
    const lines = (rest + chunk).split(/\r?\n/);
    rest = lines.pop() ?? "";
    for (const line of lines) receive(line);
  });
  stream.on("end", () => {
    if (rest !== "") receive(rest);
  });
}

/** A user's PATH often lacks the `sbin` folders. */
function searchPath(): string {
  return process.env.PATH ? `${process.env.PATH}:${SYSTEM_PATH}` : SYSTEM_PATH;
}

/** Waits for a quick tool without returning to the event loop. `files` become its descriptors from 3 on. */
export function runAtOnce(
  command: string,
  args: readonly string[],
  files: readonly number[],
): { status: number | null; stdout: Buffer } {
  const env = { PATH: searchPath(), LC_ALL: "C" };
  return spawnSync(requireTool(command), args, { env, stdio: ["ignore", "pipe", "ignore", ...files] });
}

export function findTool(name: string): string | undefined {
  const folders = searchPath().split(":").filter(Boolean);
  return folders.map((folder) => join(folder, name)).find(isExecutable);
}

function requireTool(name: string): string {
  const path = findTool(name);
  if (path !== undefined) return path;
  throw new GharialError("tool-missing", `${name} is not installed`, {
    hint: "`gharial doctor` names the package that has it.",
  });
}

function isExecutable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}

/**
 * A true pipe. What Node calls one is a socket, which a script cannot open again as `/dev/stderr`.
 * Our copy of `writer` must be closed once the child has started, or the reader never sees the end.
 */
function createPipe(): { reader: Socket; writer: number } {
  const [fd, writer] = pipeEnds();
  return { reader: new Socket({ fd, readable: true, writable: false }), writer };
}

/** For joining two tools. The caller closes both. */
export function pipeEnds(): [reader: number, writer: number] {
  const descriptors = Buffer.alloc(8);
  pipe2(descriptors, O_CLOEXEC);
  return [descriptors.readInt32LE(0), descriptors.readInt32LE(4)];
}
