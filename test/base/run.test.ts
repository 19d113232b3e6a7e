import fc from "fast-check";
import { expect, test } from "vitest";
import { shellJoin } from "../../src/base/display.js";
import { unwindErrors } from "../../src/base/errors.js";
import { Logger } from "../../src/base/log.js";
import { run, start } from "../../src/base/run.js";
import { Scope } from "../../src/base/scope.js";
import { formatSize, parseSize } from "../../src/base/size.js";
import { descendantsOf, processes } from "../support/host.js";

test("a tool's own message is the cause of its failure, with secrets masked", async () => {
  const log = new Logger();
  log.conceal("canary");
  const failing = run("sh", ["-c", "echo $LC_ALL $(cat) http://me:word@host https://token@host >&2; exit 3"], {
    log,
    input: "canary",
  });
  await expect(failing).rejects.toMatchObject({
    message: "sh failed with status 3",
    cause: "C.UTF-8 ******** http://me:********@host https://********@host",
  });
});

test("a missing tool is named", async () => {
  await expect(run("no-such-tool", [])).rejects.toMatchObject({ code: "tool-missing" });
});

test("an abort ends the tool and its children", async () => {
  const controller = new AbortController();
  const tool = start("sh", ["-c", "sleep 600 & sleep 600"], { signal: controller.signal });
  await expect.poll(() => descendantsOf(tool.process.pid ?? 0).length).toBeGreaterThan(0);
  const children = descendantsOf(tool.process.pid ?? 0).map(({ pid }) => pid);
  controller.abort(new Error("stop"));
  await expect(tool.result).rejects.toThrow("stop");
  await expect.poll(() => processes().filter(({ pid }) => children.includes(pid))).toEqual([]);
});

test("with true pipes a script can open /dev/stdout", async () => {
  expect((await run("sh", ["-c", "echo hello >/dev/stdout"], { truePipes: true })).stdout).toBe("hello\n");
});

test("quoted words reach a shell unchanged", async () => {
  const words = fc
    .sample(fc.string({ unit: "binary-ascii" }), { seed: 1, numRuns: 300 })
    .filter((w) => !w.includes("\0"));
  const { stdout } = await run("sh", ["-c", `printf '%s\\0' ${shellJoin(words)}`]);
  expect(stdout.split("\0").slice(0, -1)).toEqual(words);
});

test("every clean-up runs, in reverse, and none hides the first error", async () => {
  const failing = (message: string) => () => Promise.reject(new Error(message));
  const thrown = await (async () => {
    await using scope = new Scope();
    scope.defer(failing("outer"));
    scope.defer(failing("inner"));
    await failing("first")();
  })().catch((error) => error);
  expect(unwindErrors(thrown).map(String)).toEqual(["Error: first", "Error: inner", "Error: outer"]);
});

test("sizes need a unit, and read back as they are shown", () => {
  expect(["8G", "1.5 GiB", "512mb", "7B"].map(parseSize)).toEqual([2 ** 33, 1.5 * 2 ** 30, 2 ** 29, 7]);
  expect(["8", "G", "-1G", "1e3M", "8 G B"].map(parseSize)).toEqual(Array(5).fill(undefined));
  fc.assert(
    fc.property(fc.integer({ min: 1, max: 2 ** 50 }), (bytes) => {
      expect(Math.abs((parseSize(formatSize(bytes)) ?? 0) / bytes - 1)).toBeLessThan(0.051);
    }),
    { seed: 1 },
  );
});
