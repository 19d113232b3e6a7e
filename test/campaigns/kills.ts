// Kills a command at a seeded moment of its run, again and again, and looks at what is left each time.
import { setTimeout as sleep } from "node:timers/promises";
import { expect } from "vitest";
import { bin, startBin, tool } from "../support/commands.js";
import { standInDisk } from "../support/disks.js";
import { tracesOf } from "../support/host.js";
import { chance, SEED } from "./chance.js";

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

/** Only a kill that finds the command running counts. Returns how many left each state. */
export async function kill(name: string, victim: Victim, times: number) {
  const { folder, command, env, reset, observe, alsoAllowed = [], rerun = () => must(command, env) } = victim;
  const timed = async (words) => {
    const started = performance.now();
    await must(words, env);
    return performance.now() - started;
  };
  const bystander = standInDisk({ size: "1M" });
  await reset();
  const before = await observe();
  const [startup, whole] = [await timed([command[0], "--help"]), await timed(command)];
  const after = await observe();
  expect(after).not.toEqual(before);
  const random = chance(name);
  const tally = { before: 0, between: 0, after: 0 };
  let end = whole;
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
    const where = `seed ${SEED}: ${name}, killed after ${Math.round(delay)} of ${Math.round(whole)} ms`;
    await expect.poll(() => tracesOf(folder), { message: where }).toEqual([]);
    const left = await observe();
    expect([before, after, ...alsoAllowed], where).toContainEqual(left);
    const state = [before, after].map((one) => JSON.stringify(one)).indexOf(JSON.stringify(left));
    tally[["before", "after"][state] ?? "between"]++;
    if (state !== 1) await rerun();
    expect(await observe(), `${where}, and run again`).toEqual(after);
  }
  expect(tool("losetup", "--noheadings", "--output", "BACK-FILE", bystander.path).trim()).toBe(bystander.file);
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
