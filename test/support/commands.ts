import { spawn, spawnSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { onTestFinished, type TestContext } from "vitest";

export const repository = fileURLToPath(new URL("../..", import.meta.url));

export const PROGRAMS = JSON.parse(readFileSync(join(repository, "package.json"), "utf8")).bin;

export const binPath = (name: string) => join(repository, PROGRAMS[name]);

/** What runs our commands. Vitest itself needs a later Node than the oldest that they run on. */
const NODE = process.env.GHARIAL_TEST_NODE ?? process.execPath;

export interface Outcome {
  status: number | null;
  stdout: string;
  stderr: string;
}

interface StartOptions {
  env?: Record<string, string | undefined>;
  cwd?: string;
  /** With null, standard input stays open. */
  input?: string | Buffer | null;
  uid?: number;
  /** A command that runs ours, such as `nsenter`. */
  wrapper?: string[];
}

/** Starts one of our built commands, as a user would. */
export function startBin(name: string, args: string[], { env, input, wrapper = [], ...options }: StartOptions = {}) {
  const [program = "", ...words] = [...wrapper, NODE, binPath(name), ...args];
  const child = spawn(program, words, { ...options, env: { ...process.env, ...env } });
  const output = { stdout: "", stderr: "" };
  child.stdout.setEncoding("utf8").on("data", (text) => (output.stdout += text));
  child.stderr.setEncoding("utf8").on("data", (text) => (output.stderr += text));
  child.stdin.on("error", () => undefined);
  if (input !== null) child.stdin.end(input);
  const done = new Promise<Outcome>((resolve) => child.on("close", (status) => resolve({ status, ...output })));
  return { child, output, done };
}

export const bin = (name: string, args: string[], options?: StartOptions) => startBin(name, args, options).done;

export const gharial = (args: string[], options?: StartOptions) => bin("gharial", args, options);

/** Runs an independent tool that must succeed, and returns its output. */
export function tool(command: string, ...args: string[]) {
  const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin:/sbin`, LC_ALL: "C.UTF-8" };
  const { status, stdout, stderr, error } = spawnSync(command, args, { encoding: "utf8", env, maxBuffer: 1 << 28 });
  if (status !== 0) throw new Error(`${command} ${args.join(" ")} failed: ${error ?? stderr}`);
  return stdout;
}

/** A folder that is removed when the running test ends. */
export function scratch() {
  const folder = mkdtempSync(join(tmpdir(), "gharial-test-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** For `beforeEach`. */
export function skipUnlessRoot({ skip }: TestContext) {
  if (process.geteuid?.() !== 0) skip("needs root, to mount file systems");
}
