import { once } from "node:events";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { Scope } from "../../src/base/scope.js";
import { Engine, GharialError, InterruptedError, Key } from "../../src/engine/index.js";
import { fail, recordingLogger, step } from "./support.js";

const COUNT = Key.persistent<number>("count");

function engineOf(names: string[], rest = {}) {
  const ran: string[] = [];
  const recorded = recordingLogger();
  const engine = new Engine({ log: recorded.log });
  for (const name of names) engine.register(step(name, { run: () => void ran.push(name), ...rest[name] }));
  return { engine, ran, ...recorded };
}

describe("registration", () => {
  test("places steps before and after others, and keeps the order of those after the same one", () => {
    const { engine } = engineOf(["a", "z"]);
    engine.register(step("b"), { after: "a" }).register(step("c"), { after: "b" });
    engine
      .register(step("d"), { after: "a" })
      .register(step("x"), { before: "z" })
      .register(step("y"), { before: "z" });
    expect(engine.stepNames).toEqual(["a", "b", "c", "d", "x", "y", "z"]);
  });

  test.each([
    [step(""), {}, /is no name/],
    [step("two words"), {}, /is no name/],
    [step("../up"), {}, /is no name/],
    [step("x".repeat(101)), {}, /is no name/],
    [step("first"), {}, /already a step/],
    [{ name: "x" }, {}, /no run function/],
    [step("x", { estimate: Number.NaN }), {}, /estimate/],
    [step("x", { reads: ["count"] }), {}, /lists of keys/],
    [step("x", { cache: true }), {}, /cache policy/],
    [step("x", { cache: "keep", writes: [Key.volatile("v")] }), {}, /cannot be cached/],
    [step("x"), { logLevel: "loud" }, /log level/],
    [step("x"), { args: 1 }, /takes no arguments/],
    [step("x", { parseArguments: fail }), { args: 1 }, /refuses its arguments/],
    [step("x", { parseArguments: String }), { args: { when: new Date() } }, /args.when is a Date/],
    [step("x"), { before: "frist" }, /no step named "frist"/],
    [step("x"), { before: "first", after: "first" }, /not both/],
    [step("x", { final: true }), { before: "last" }, /cannot be final, since "last" is/],
  ])("refuses a bad step at once (%#)", (checkpoint, options, message) => {
    const { engine } = engineOf(["first", "last"], { last: { final: true } });
    expect(() => engine.register(checkpoint, options)).toThrow(message);
    expect(engine.stepNames).toEqual(["first", "last"]);
  });

  test("is refused during a run, and in front of a step that is done", async () => {
    const { engine } = engineOf(["a", "b"], { b: { run: () => engine.register(step("c")) } });
    await expect(engine.run()).rejects.toMatchObject({ cause: { code: "busy" } });
    expect(() => engine.register(step("c"), { before: "a" })).toThrow(/which is done/);
  });

  test("gives a step its parsed arguments and a logger of its own level", async () => {
    const { log, lines } = recordingLogger();
    const greet = step("greet", {
      parseArguments: (args) => String(args).toUpperCase(),
      run: (context) => {
        context.log.info("hidden");
        context.log.warning(`hello ${context.args}`);
      },
    });
    await new Engine({ log }).register(greet, { args: "you", logLevel: "warning" }).run();
    expect(lines).toEqual(["gharial.greet warning hello YOU"]);
  });
});

describe("data", () => {
  test("passes from the step that writes it to the step that reads it", async () => {
    const { engine } = engineOf(["a", "b"], {
      a: { writes: [COUNT], run: ({ data }) => data.set(COUNT, 1) },
      b: { writes: [COUNT], run: ({ data }) => data.set(COUNT, data.get(COUNT) + 1) },
    });
    await engine.run();
    expect(engine.data.get(COUNT)).toBe(2);
  });

  test.each([
    [{ run: ({ data }) => data.get(COUNT) }, /that it reads "count"/],
    [{ reads: [COUNT], run: ({ data }) => data.set(COUNT, 2) }, /that it writes "count"/],
  ])("is held to what a step declares", async (rest, message) => {
    const { engine } = engineOf(["a"], { a: rest });
    engine.data.set(COUNT, 1);
    await expect(engine.run()).rejects.toMatchObject({ cause: { message: expect.stringMatching(message) } });
  });

  test("that nothing provides stops the run before its first step", async () => {
    const { engine, ran } = engineOf(["a", "b", "c"], { b: { reads: [COUNT] }, c: { writes: [COUNT] } });
    await expect(engine.run()).rejects.toThrow(/"b" reads "count", which is not set/);
    expect(ran).toEqual([]);
  });

  test("that a step writes cannot be another's input", async () => {
    const { engine } = engineOf(["a", "b"], {
      a: { writes: [COUNT] },
      b: { reads: [COUNT], inputs: ({ data }) => data.get(COUNT) },
    });
    await expect(engine.run()).rejects.toThrow(/which a step writes/);
  });
});

describe("a run", () => {
  test("pauses, goes on with data that was set meanwhile, and then has nothing to do", async () => {
    const { engine, ran } = engineOf(["a", "b"], { b: { reads: [COUNT], inputs: ({ data }) => data.get(COUNT) } });
    expect(await engine.run({ pauseBefore: "b" })).toMatchObject({ status: "paused", steps: [{ name: "a" }] });
    engine.data.set(COUNT, 1);
    expect(await engine.run()).toMatchObject({ status: "completed", steps: [{ name: "b" }] });
    expect(await engine.run()).toEqual({ status: "completed", steps: [] });
    expect(ran).toEqual(["a", "b"]);
  });

  test("from a step that is done takes the persistent data back, and leaves the volatile", async () => {
    const NOTE = Key.volatile<string>("note");
    const add = { writes: [COUNT], run: ({ data }) => data.set(COUNT, data.get(COUNT) + 1) };
    const { engine } = engineOf(["a", "b", "c"], { a: add, b: add, c: add });
    engine.data.set(COUNT, 0);
    await engine.run();
    engine.data.set(NOTE, "kept");
    await engine.run({ from: "b" });
    expect(engine.data.get(COUNT)).toBe(3);
    await engine.rollBack("a");
    expect([engine.data.get(COUNT), engine.data.get(NOTE)]).toEqual([0, "kept"]);
  });

  test.each([
    [{ from: "d" }, /step "c" is not done/],
    [{ from: "x" }, /no step named "x"/],
    [{ pauseBefore: "x" }, /no step named "x"/],
    [{ pauseBefore: "b" }, /starts after it/],
    [{ from: "b", pauseBefore: "a" }, /starts after it/],
  ])("refuses the range %o", async (options, message) => {
    const { engine, ran } = engineOf(["a", "b", "c", "d"]);
    await engine.run({ pauseBefore: "c" });
    await expect(engine.run(options)).rejects.toThrow(message);
    expect(ran).toEqual(["a", "b"]);
  });

  test("stops at a failure, or goes on and names every one, but never runs the final step", async () => {
    const { engine, ran } = engineOf(["a", "b", "c", "d"], { a: { run: fail }, c: { run: fail }, d: { final: true } });
    await expect(engine.run()).rejects.toMatchObject({ steps: ["a"], cause: { message: "it broke" } });
    expect(ran).toEqual([]);
    await expect(engine.run({ keepGoing: true })).rejects.toMatchObject({ steps: ["a", "c"] });
    expect(ran).toEqual(["b"]);
    expect((await engine.list()).filter(({ done }) => done)).toEqual([]);
  });

  test("that is dry calls only dryRun, and leaves nothing done", async () => {
    const seen: number[] = [];
    const { engine, ran } = engineOf(["a", "b", "c"], {
      a: { writes: [COUNT], dryRun: ({ data }) => data.set(COUNT, 7) },
      b: { reads: [COUNT], dryRun: ({ data }) => void seen.push(data.get(COUNT)) },
    });
    await engine.run({ dryRun: true });
    expect([ran, seen, engine.data.has(COUNT)]).toEqual([[], [7], false]);
    expect((await engine.list()).map(({ resumable }) => resumable)).toEqual([true, false, false]);
  });

  test.each(["cancel", "signal"])("ends on %s, and a step that returned early is not done", async (way) => {
    const controller = new AbortController();
    const stop = () => (way === "cancel" ? void engine.cancel() : controller.abort(new InterruptedError()));
    const { engine } = engineOf(["a", "b"], {
      b: { run: ({ signal }) => (setImmediate(stop), once(signal, "abort")) },
    });
    await expect(engine.run({ signal: controller.signal })).rejects.toBeInstanceOf(InterruptedError);
    expect((await engine.list()).map(({ done }) => done)).toEqual([true, false]);
    expect(engine.errors.find()).toMatchObject([{ module: "b", code: "interrupted" }]);
  });
});

describe("progress", () => {
  test("is weighted by the estimates", async () => {
    const half = ({ progress }) => progress(50);
    const { engine, percents } = engineOf(["a", "b"], {
      a: { estimate: 10, run: half },
      b: { estimate: 30, run: half },
    });
    await engine.run();
    expect(percents).toEqual([0, 12.5, 25, 25, 62.5, 100]);
  });

  test("that a step's helpers report to its log counts as the step's own", async () => {
    const half = ({ log }) => log.child("helper").progress(50, "Copying");
    const { engine, percents } = engineOf(["a", "b"], { a: { run: half }, b: { run: half } });
    await engine.run();
    expect(percents).toEqual([0, 25, 50, 50, 75, 100]);
  });

  test("never goes back and ends at 100, whatever steps estimate and report", async () => {
    const steps = fc.record({
      estimate: fc.double({ min: -5, max: 1e6, noNaN: true }),
      reports: fc.array(fc.double()),
    });
    const property = fc.asyncProperty(fc.array(steps, { maxLength: 8 }), async (specs) => {
      const { engine, percents } = engineOf([]);
      for (const [index, { estimate, reports }] of specs.entries()) {
        engine.register(step(`s${index}`, { estimate, run: ({ progress }) => reports.forEach((n) => progress(n)) }));
      }
      await engine.run();
      expect(percents).toEqual(percents.toSorted((a, b) => a - b));
      expect(percents[0]).toBeGreaterThanOrEqual(0);
      expect(percents.at(-1)).toBe(100);
    });
    await fc.assert(property, { seed: 1 });
  });
});

describe("errors", () => {
  test("during clean-up never hide the first, and each has its module, place, cause and remedy", async () => {
    const { log } = recordingLogger();
    log.conceal("hunter2");
    const first = new GharialError("no-space", "full, said hunter2", {
      place: { file: "m.yaml", line: 3 },
      hint: "Grow it.",
    });
    const run = async ({ errors }) => {
      errors.add({ kind: "repaired", module: "labels", operation: "probing", cause: "stale label", place: "disk0" });
      await using scope = new Scope();
      scope.defer(fail);
      throw first;
    };
    const engine = new Engine({ log, resumeHint: "Resume it." }).register(
      step("copy", { description: "Copying", run }),
    );
    await expect(engine.run()).rejects.toMatchObject({ cause: first, hint: "Resume it." });

    expect(JSON.parse(JSON.stringify(engine.errors.find({ kind: "failure" })))).toEqual([
      {
        kind: "failure",
        module: "copy",
        operation: "Copying",
        place: "m.yaml:3",
        cause: "m.yaml:3: full, said ********",
        code: "no-space",
        remedy: "Grow it. Resume it.",
      },
    ]);
    expect(engine.errors.find({ module: "copy" }).map(({ kind }) => kind)).toEqual(["failure", "cleanup"]);
    engine.errors.clear({ module: "copy" });
    expect(engine.errors.toJSON()).toMatchObject([{ kind: "repaired", place: "disk0" }]);
  });
});
