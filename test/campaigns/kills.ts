// Kills a command at a seeded moment of its run, again and again, and looks at what is left each time.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import { expect } from "vitest";
import { bin, repository, scratch, startBin, tool } from "../support/commands.js";
import { standInDisk } from "../support/disks.js";
import { tracesOf } from "../support/host.js";
import { chance, SEED } from "./chance.js";

const KILL_AT_CALL = join(repository, "test/campaigns/kill-at-call.cjs");

export interface Victim {
  /** Holds all that the command works on. No mount, loop device or process may be left of it. */
  folder: string;
  command: [string, ...string[]];
  env?: Record<string, string>;
  /** Puts back the state from before the command. */
  reset: () => unknown;
  /** What a user could see. After a kill it is as before the command, or as after it. */
  observe: () => Promise<unknown>;
  /** Other states that are promised. */
  alsoAllowed?: unknown[];
  /** What the user runs next, if the work is not done. By default the same command. */
  rerun?: () => Promise<unknown>;
}

export async function must(command: string[], env?: Record<string, string>) {
  const { status, stdout, stderr } = await bin(command[0], command.slice(1), { env });
  expect(status, `${command.join(" ")}: ${stdout}${stderr}`).toBe(0);
  return stdout;
}

type State = "before" | "between" | "after";

/** Runs the command undisturbed, to learn the states before and after it. `judge` then looks at what a kill has left. */
async function runUndisturbed(victim: Victim, extraEnv = {}) {
  const { folder, command, env, reset, observe, alsoAllowed = [], rerun = () => must(command, env) } = victim;
  const bystander = standInDisk({ size: "1M" });
  await reset();
  const before = await observe();
  const duration = await timed(command, { ...env, ...extraEnv });
  const after = await observe();
  expect(after).not.toEqual(before);

  async function judge(where: string): Promise<State> {
    await expect.poll(() => tracesOf(folder), { message: where }).toEqual([]);
    const left = await observe();
    expect([before, after, ...alsoAllowed], `${where}, it left ${JSON.stringify(left)}`).toContainEqual(left);
    const isDone = isDeepStrictEqual(left, after);
    if (!isDone) await rerun();
    expect(await observe(), `${where}, and run again`).toEqual(after);
    expect(tool("losetup", "--noheadings", "--output", "BACK-FILE", bystander.path).trim()).toBe(bystander.file);
    if (isDone) return "after";
    return isDeepStrictEqual(left, before) ? "before" : "between";
  }
  return { duration, judge };
}

async function timed(command: string[], env?: Record<string, string>) {
  const started = performance.now();
  await must(command, env);
  return performance.now() - started;
}

/** Only a kill that finds the command running counts. Returns how many left each state. */
export async function kill(name: string, victim: Victim, times: number) {
  const { command, env, reset } = victim;
  const startup = await timed([command[0], "--help"], env);
  const { duration, judge } = await runUndisturbed(victim);
  const random = chance(name);
  const tally = { before: 0, between: 0, after: 0 };
  let end = duration;
  for (let killed = 0; killed < times; ) {
    await reset();
    const start = Math.min(startup, end) / 2;
    const delay = start + random() * (end - start);
    const { child, done } = startBin(command[0], command.slice(1), { env });
    await Promise.race([sleep(delay), done]);
    child.kill("SIGKILL");
    const { status, stderr } = await done;
    if (status !== null) {
      expect(status, stderr).toBe(0);
      end = Math.max(delay, 0.9 * end);
      continue;
    }
    killed++;
    tally[await judge(`seed ${SEED}: ${name}, killed after ${Math.round(delay)} of ${Math.round(duration)} ms`)]++;
  }
  return tally;
}

/**
 * Little time passes between a command's commit point and its end, so a kill by the clock seldom lands there. These
 * kills come at counted calls, and bisect their way to the first call that finds the work done. Returns how many left
 * each state.
 */
export async function killAroundCommit(name: string, victim: Victim) {
  const { command, env, reset } = victim;
  const counted = { NODE_OPTIONS: `--require "${KILL_AT_CALL}"`, CALL_COUNT_FILE: join(scratch(), "count") };
  const { judge } = await runUndisturbed(victim, counted);
  const calls = Number(readFileSync(counted.CALL_COUNT_FILE, "utf8"));
  const tally = { before: 0, between: 0, after: 0 };
  let lastUndone = 0;
  let firstDone = calls + 1;
  while (firstDone - lastUndone > 1) {
    // The commit point is near the end, so the steps back from there start small.
    const call = Math.max(firstDone - 2 ** tally.after, Math.ceil((lastUndone + firstDone) / 2));
    await reset();
    const { status, stderr } = await bin(command[0], command.slice(1), {
      env: { ...env, ...counted, KILL_AT_CALL: String(call) },
    });
    // This run may make fewer calls than the first, and so end before its kill.
    expect([0, null], stderr).toContain(status);
    const state = await judge(`${name}, killed at call ${call} of ${calls}`);
    if (status === null) tally[state]++;
    if (state === "after") firstDone = call;
    else lastUndone = call;
  }
  expect(tally.after, `kills of ${name} after its commit point`).toBeGreaterThan(0);
  expect(tally.before + tally.between, `kills of ${name} before its commit point`).toBeGreaterThan(0);
  return tally;
}

/** Runs the command twice at once. One of the two may be refused. */
export async function race({ folder, command, env, reset, observe }: Victim, times: number) {
  await reset();
  await must(command, env);
  const expected = await observe();
  for (let round = 0; round < times; round++) {
    await reset();
    const outcomes = await Promise.all([0, 1].map(() => bin(command[0], command.slice(1), { env })));
    expect(outcomes.map(({ status }) => status)).toContain(0);
    expect(outcomes.map(({ stderr }) => stderr).join()).not.toContain("This is a bug");
    await expect.poll(() => tracesOf(folder)).toEqual([]);
    expect(await observe()).toEqual(expected);
  }
}
