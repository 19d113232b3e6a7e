import { spawnSync } from "node:child_process";
import { packagePath } from "../src/base/package.js";

/** One row of the results: our time and a peer's, in seconds, from the same run. */
export interface Comparison {
  readonly work: string;
  readonly peer: string;
  readonly ours: readonly number[];
  readonly theirs: readonly number[];
  /** The greatest acceptable ratio of the medians. */
  readonly target?: number;
  readonly note?: string;
  /** Where it is not time that is compared. */
  readonly unit?: "bytes";
}

/** What each `bench/NAME.bench.ts` exports as `measure`. It works in `folder`, which is removed afterwards. */
export type Benchmark = (folder: string) => Promise<Comparison[]> | Comparison[];

export interface Timing {
  readonly seconds: number;
  readonly stdout: string;
  readonly stderr: string;
}

export const BARE_NODE = [process.execPath, "-e", "0"] as const;

export function ourCommand(name: string, ...args: readonly string[]): string[] {
  return [process.execPath, packagePath("dist/bin", `${name}.js`), ...args];
}

export function time([command = "", ...args]: readonly string[], env: NodeJS.ProcessEnv = {}): Timing {
  const started = performance.now();
  const { status, stdout, stderr, error } = spawnSync(command, args, {
    encoding: "utf8",
    maxBuffer: 1 << 28,
    // Loading extra certificates would double the time of `node -e 0`, and flatter us.
    env: { ...process.env, NODE_EXTRA_CA_CERTS: undefined, ...env },
  });
  const seconds = (performance.now() - started) / 1000;
  if (status !== 0) throw new Error(`${command} ${args.join(" ")} failed: ${error?.message ?? stderr}`);
  return { seconds, stdout, stderr };
}

export interface Cost extends Timing {
  readonly megabytes: number;
  /** Of all its threads. Unlike the time on the clock, it hardly depends on the disk or on other work. */
  readonly processorSeconds: number;
}

/** Times a Node command, and finds what that process took without its children. */
export function timeWithMemory(command: readonly string[], env?: NodeJS.ProcessEnv): Cost {
  // Not `maxRSS`, which a process inherits from the one that started it.
  const report = `import { readFileSync } from "node:fs";
    process.on("exit", () => console.error(/VmHWM.*/.exec(readFileSync("/proc/self/status", "utf8"))[0],
      "processor:", process.cpuUsage().user + process.cpuUsage().system))`;
  const timing = time(command.toSpliced(1, 0, "--import", `data:text/javascript,${report}`), env);
  const peaks = [...timing.stderr.matchAll(/VmHWM:\s+(\d+)/g)].map((match) => Number(match[1]));
  const microseconds = [...timing.stderr.matchAll(/processor: (\d+)/g)].map((match) => Number(match[1]));
  const megabytes = Math.round((Math.max(...peaks) * 1024) / 1e6);
  return { ...timing, megabytes, processorSeconds: Math.max(...microseconds) / 1e6 };
}

/** Takes turns, so that a change in the machine's load falls on both sides. */
export function alternate(
  rounds: number,
  ours: (round: number) => Timing,
  theirs: (round: number) => Timing,
): Pick<Comparison, "ours" | "theirs"> {
  const pairs = Array.from({ length: rounds }, (_, round) => [ours(round).seconds, theirs(round).seconds] as const);
  return { ours: pairs.map(([seconds]) => seconds), theirs: pairs.map(([, seconds]) => seconds) };
}

export function median(values: readonly number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return ((sorted[Math.floor(middle)] ?? Number.NaN) + (sorted[Math.ceil(middle)] ?? Number.NaN)) / 2;
}
