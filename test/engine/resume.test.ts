import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { Engine, FolderWorkspace, Key, type StepCache } from "../../src/engine/index.js";
import { seal } from "../../src/engine/json.js";
import { scratch } from "../support/commands.js";
import { fail, jobOnDisk, newCache, step } from "./support.js";

const NAMES = ["a", "b", "c"];

/** A job whose steps a and b are done. */
async function pausedJob() {
  const job = jobOnDisk();
  const steps = NAMES.map((name) => job.writer(name));
  await job.start(steps).run({ pauseBefore: "c" });
  return { ...job, steps };
}

test.each(NAMES)("a new engine undoes the half-done step %s and goes on with it", async (broken) => {
  const { start, writer, ran, files } = jobOnDisk();
  await expect(start(NAMES.map((name) => writer(name, name === broken ? { run: fail } : {}))).run()).rejects.toThrow();
  await start(NAMES.map((name) => writer(name))).run({ resume: true });
  expect(ran).toEqual(NAMES.slice(NAMES.indexOf(broken)));
  expect(files()).toEqual(NAMES);
});

test("with nothing to resume, or without being asked to, a run starts from the beginning", async () => {
  const { start, writer, ran } = jobOnDisk();
  await start(NAMES.map((name) => writer(name))).run({ resume: true, pauseBefore: "c" });
  expect(ran).toEqual(["a", "b"]);
  await start(NAMES.map((name) => writer(name))).run();
  expect(ran).toEqual(NAMES);
});

test("persistent data comes back, and volatile data is never saved", async () => {
  const [ID, SECRET] = [Key.persistent<string>("id"), Key.volatile<string>("secret")];
  const { start, writer, stateFolder, ran } = jobOnDisk();
  let seen: string[] = [];
  const steps = [
    writer("a", { writes: [ID], run: ({ data }) => data.set(ID, "one") }),
    writer("b", { writes: [SECRET], inputs: () => "canary", run: ({ data }) => data.set(SECRET, "canary") }),
    writer("c", { reads: [ID, SECRET], run: ({ data }) => void (seen = [data.get(ID), data.get(SECRET)]) }),
  ];
  await start(steps).run({ pauseBefore: "c" });
  for (const name of readdirSync(stateFolder)) {
    expect(readFileSync(join(stateFolder, name), "utf8")).not.toContain("canary");
    expect(statSync(join(stateFolder, name)).mode & 0o777).toBe(0o600);
  }
  await start(steps).run({ resume: true });
  expect(ran).toEqual(["b", "c"]);
  expect(seen).toEqual(["one", "canary"]);
});

test("a new engine lists what can be resumed, and starts with any of it", async () => {
  const { start, steps, writer, ran, workspace } = await pausedJob();
  expect((await start([...steps, writer("d")]).list()).map(({ done, resumable }) => [done, resumable])).toEqual([
    [true, true],
    [true, true],
    [false, true],
    [false, false],
  ]);
  await start(steps).rollBack("b");
  expect([readdirSync(workspace.path), await workspace.snapshots()]).toEqual([["a"], ["a"]]);
  await start(steps).run({ from: "b" });
  expect(ran).toEqual(["b", "c"]);
});

test("a changed input is named, and its step runs again", async () => {
  const { start, writer, ran, lines } = jobOnDisk();
  const steps = (hostname: string) => [
    writer("a"),
    writer("b", { inputs: () => ({ system: { hostname, zone: "UTC" } }) }),
    writer("c"),
  ];
  await start(steps("old")).run({ pauseBefore: "c" });
  await expect(start(steps("new")).run({ from: "c" })).rejects.toThrow(/step "b" have changed \(system.hostname\)/);
  await start(steps("new")).run({ resume: true });
  expect(ran).toEqual(["b", "c"]);
  expect(lines.join("\n")).toMatch(/warning the inputs of step "b" have changed \(system.hostname\)/);
});

test("a step that is put in between takes the run back to its place", async () => {
  const { start, steps, writer, ran } = await pausedJob();
  await start(steps.toSpliced(1, 0, writer("new"))).run({ resume: true });
  expect(ran).toEqual(["new", "b", "c"]);
});

test("the work of another job is refused with what differs, and is left as it was", async () => {
  const { start, writer, files } = jobOnDisk();
  const steps = (size: number) => [writer("a", { inputs: () => ({ size }) }), writer("b")];
  await start(steps(1), { name: "web" }).run({ pauseBefore: "b" });
  await expect(start(steps(2), { name: "db" }).run({ resume: true })).rejects.toThrow(
    /"web", not of "db"; they differ in size/,
  );
  expect(files()).toEqual(["a"]);
});

test.each([
  ["empty", () => ""],
  ["cut short", (text: string) => text.slice(0, -10)],
  ["changed", (text: string) => text.replace('"taken"', '"none"')],
  ["changed in its format", (text: string) => text.replace('"format":1', '"format":9')],
  ["zeroed", (text: string) => "\0".repeat(text.length)],
])("saved state that is %s is noticed, and its step runs again", async (_how, damage) => {
  const { start, steps, ran, stateFolder } = await pausedJob();
  const path = join(stateFolder, "step-1.json");
  writeFileSync(path, damage(readFileSync(path, "utf8")));
  const engine = start(steps);
  await engine.run({ resume: true });
  expect(ran).toEqual(["b", "c"]);
  expect(engine.errors.find()).toMatchObject([{ kind: "repaired", module: "engine", place: path }]);
});

test("a lost snapshot is noticed, and its step runs again", async () => {
  const { start, steps, ran, workspace } = await pausedJob();
  await workspace.keepOnly(["a"], {});
  const engine = start(steps);
  await engine.run({ resume: true });
  expect(ran).toEqual(["b", "c"]);
  expect(engine.errors.find({ kind: "repaired" })).toHaveLength(1);
});

test("a lost workspace means a run from the beginning", async () => {
  const { start, steps, ran, home } = await pausedJob();
  rmSync(join(home, "work"), { recursive: true });
  await start(steps).run({ resume: true });
  expect(ran).toEqual(NAMES);
});

test("the state of a later release is refused, and kept", async () => {
  const { start, steps, stateFolder, files } = await pausedJob();
  writeFileSync(join(stateFolder, "step-1.json"), seal(2, {}));
  await expect(start(steps).run({ resume: true })).rejects.toThrow(/later release/);
  expect(files()).toEqual(["a", "b"]);
});

test("a final step finds no snapshots, is resumed by itself, and leaves no state", async () => {
  const { start, writer, ran, workspace, stateFolder, files } = jobOnDisk();
  const steps = (run: () => void) => [writer("a"), writer("b"), step("end", { final: true, run })];
  await expect(start(steps(fail)).run()).rejects.toThrow();
  expect(await workspace.snapshots()).toEqual([]);
  await expect(start(steps(fail)).run({ from: "b" })).rejects.toThrow(/snapshot before it is gone/);
  await start(steps(() => void ran.push("end"))).run({ resume: true });
  expect([ran, files(), existsSync(stateFolder)]).toEqual([["end"], ["a", "b"], false]);
});

describe("steps after the final one", () => {
  const COUNT = Key.persistent<number>("count");

  function jobWithLaterSteps(stepCache?: StepCache) {
    const job = jobOnDisk(stepCache);
    const note = (name: string) => step(name, { run: () => void job.ran.push(name) });
    const start = (changes: Record<string, object> = {}) =>
      job.start(
        [
          job.writer("a", { cache: "keep" }),
          job.writer("end", { final: true, cache: "prepare", writes: [COUNT], run: ({ data }) => data.set(COUNT, 3) }),
          { ...note("x"), cache: "keep" as const },
          step("y", { reads: [COUNT], run: ({ data }) => void job.ran.push(`y${data.get(COUNT)}`) }),
        ].map((one) => ({ ...one, ...changes[one.name] })),
      );
    return { ...job, start };
  }

  test("run in order, leave no snapshot or state, and are not cached", async () => {
    const cache = newCache();
    const { start, ran, workspace, stateFolder } = jobWithLaterSteps(cache);
    expect((await start().run()).status).toBe("completed");
    expect(ran).toEqual(["a", "end", "x", "y3"]);
    expect([await workspace.snapshots(), existsSync(stateFolder)]).toEqual([[], false]);
    expect(cache.list().map(({ entry }) => entry.step)).toEqual(["a"]);
  });

  test("are resumed without the final step, even if that took the workspace away", async () => {
    const { start, ran, workspace, stateFolder } = jobWithLaterSteps();
    await expect(start({ y: { run: fail } }).run()).rejects.toThrow(/"y"/);
    rmSync(workspace.path, { recursive: true });
    await start().run({ resume: true });
    expect([ran, existsSync(workspace.path), existsSync(stateFolder)]).toEqual([["y3"], false, false]);
  });

  test("can be paused before and started with, which the final step and earlier ones no longer can", async () => {
    const { start, ran, files } = jobWithLaterSteps();
    const first = start();
    expect((await first.run({ pauseBefore: "x" })).status).toBe("paused");
    await first.run({ pauseBefore: "y" });
    expect(ran).toEqual(["a", "end", "x"]);
    const resumable = (await start().list()).filter((one) => one.resumable);
    expect(resumable.map(({ name }) => name)).toEqual(["a", "x", "y"]);
    await expect(start().run({ from: "end" })).rejects.toThrow(/snapshot before it is gone/);
    await start().run({ from: "x" });
    expect([ran, files()]).toEqual([
      ["x", "y3"],
      ["a", "end"],
    ]);
  });

  test("send the run back to the beginning if the inputs of the final step have changed", async () => {
    const { start, ran } = jobWithLaterSteps();
    await start().run({ pauseBefore: "y" });
    await start({ end: { inputs: () => "other" } }).run({ resume: true });
    expect(ran).toEqual(["a", "end", "x", "y3"]);
  });

  test("never run after the final step or an earlier one has failed, even with keepGoing", async () => {
    for (const broken of ["a", "end"]) {
      const { start, ran } = jobWithLaterSteps();
      await expect(start({ [broken]: { run: fail } }).run({ keepGoing: true })).rejects.toThrow();
      expect(ran).not.toContain("x");
    }
  });
});

test("cleaning up in a new engine removes the snapshots and the state, and leaves the work", async () => {
  const { start, steps, workspace, stateFolder, files } = await pausedJob();
  await start(steps).cleanUp();
  expect([await workspace.snapshots(), existsSync(stateFolder), files()]).toEqual([[], false, ["a", "b"]]);
});

test("a dry run writes nothing, and a dry resume names only what is left", async () => {
  const fresh = jobOnDisk();
  await fresh.start([fresh.writer("a")]).run({ dryRun: true });
  expect(readdirSync(fresh.home)).toEqual([]);
  const { start, steps, ran } = await pausedJob();
  expect((await start(steps).run({ dryRun: true, resume: true })).steps).toMatchObject([{ name: "c" }]);
  await start(steps).run({ dryRun: true });
  await start(steps).run({ resume: true });
  expect(ran).toEqual(["c"]);
});

test("a second run on the same state is locked out", async () => {
  const { start } = jobOnDisk();
  const second = start([step("a")]);
  const first = start([step("a", { run: async () => void (await second.run()) })]);
  await expect(first.run()).rejects.toMatchObject({ cause: { code: "busy" } });
});

test("a folder with someone's files in it is not taken for a workspace", async () => {
  const home = scratch();
  mkdirSync(join(home, "tree"));
  writeFileSync(join(home, "tree/precious"), "");
  await expect(new Engine({ workspace: new FolderWorkspace(home) }).register(step("a")).run()).rejects.toThrow(
    /not ours/,
  );
  expect(existsSync(join(home, "tree/precious"))).toBe(true);
});
