import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { DataCache, Engine, expandValue, Key, loadCheckpoint, pathsIn, runScript } from "../../src/engine/index.js";
import { scratch } from "../support/commands.js";
import { jobOnDisk, recordingLogger } from "./support.js";

const HOSTILE = `a  b'"$(touch run)\`touch run\`;* \\`;

async function output(script: string, value: unknown, cwd = scratch()) {
  const data = new DataCache();
  data.set(Key.volatile("v"), value);
  await runScript(`exec > out\n${script}`, { data, cwd });
  expect(readdirSync(cwd)).toEqual(["out"]);
  return readFileSync(join(cwd, "out"), "utf8");
}

describe("a script", () => {
  test.each([
    ["printf '[%s]' %{//v}", `[${HOSTILE}][two]`],
    ["printf '[%s]' x=%{//v}.", `[x=${HOSTILE}][two.]`],
    [`printf '[%s]' "it's %{//v}!"`, `[it's ${HOSTILE} two!]`],
    [`printf '[%s]' '"%{//v}'`, `["${HOSTILE} two]`],
    [`printf %s "$(printf '[%s]' %{//v})"`, `[${HOSTILE}][two]`],
    ["# don't %{//none}\nprintf '[%s]' \\' %{//v}", `['][${HOSTILE}][two]`],
    ["cat <<END\nit's %{//v}\nEND\nprintf '[%s]' %{//v}", `it's ${HOSTILE} two\n[${HOSTILE}][two]`],
    ["n=$((1 << 2))\nprintf '[%s]' $n %{//v}", `[4][${HOSTILE}][two]`],
    ["echo '%%{http_code}' 100%", "%{http_code} 100%\n"],
  ])("gets each value as text: %s", async (script, expected) => {
    expect(await output(script, [HOSTILE, "two"])).toBe(expected);
  });

  test("gets any value as one word", async () => {
    const cwd = scratch();
    const property = fc.asyncProperty(fc.array(fc.string(), { minLength: 1 }), async (words) => {
      expect(await output("printf '%s\\0' %{//v}", words, cwd)).toBe(words.map((word) => `${word}\0`).join(""));
    });
    await fc.assert(property, { seed: 1, numRuns: 30 });
  });

  test.each([
    ["echo %{//v", /nothing closes/],
    ["echo %{http_code}", /malformed/],
    ["echo %{//v[#]}", /malformed/],
    ["cat <<'END'\n%{//v}\nEND", /quoted here-document/],
  ])("with a bad reference is refused without being run: %s", (script, message) => {
    expect(() => pathsIn(script)).toThrow(message);
  });

  test("fails on a path that matches nothing, and at its first failing line, with what it said", async () => {
    await expect(output("echo %{//none}", 1)).rejects.toThrow("//none matches nothing");
    const { log, lines } = recordingLogger();
    const running = runScript("echo one; echo two >&2\nfalse\necho three", { data: new DataCache(), log });
    await expect(running).rejects.toMatchObject({
      message: "the script failed with status 1",
      cause: expect.stringContaining("two"),
    });
    expect(lines).toContain("gharial debug one");
    expect(lines.join()).not.toContain("three");
  });
});

test("plain data has its paths expanded as text, and as a list where one is the whole text", () => {
  const wordsOf = (path: string) => (path === "//many" ? ["a", "b"] : ["$& one"]);
  const given = { one: "%{//one}", many: ["%{//many}", "x %{//many} %%{y}"], number: 1 };
  expect(expandValue(given, wordsOf)).toEqual({ one: "$& one", many: [["a", "b"], "x a b %{y}"], number: 1 });
});

describe("a module", () => {
  function moduleOf(text: string) {
    const path = join(scratch(), "step.mjs");
    writeFileSync(path, text);
    return path;
  }

  test.each([
    "export default ({ args, log }) => log.info(args.word)",
    "export default { parseArguments: ({ word }) => word, run: ({ args, log }) => log.info(args) }",
  ])("runs as a checkpoint: %s", async (text) => {
    const { log, lines } = recordingLogger();
    await new Engine({ log }).register(await loadCheckpoint("mine", moduleOf(text)), { args: { word: "hi" } }).run();
    expect(lines).toContain("gharial.mine info hi");
  });

  test.each([
    ["export default {", /cannot load/],
    ["throw new Error('no')", /cannot load/],
    ["export const run = () => {}", /exports no checkpoint/],
  ])("is refused when it is loaded: %s", async (text, message) => {
    await expect(loadCheckpoint("mine", moduleOf(text))).rejects.toThrow(message);
  });

  test("that is missing is named", async () => {
    await expect(loadCheckpoint("mine", "/none/step.js")).rejects.toThrow("/none/step.js, and there is no such file");
  });

  test("runs again on a resume once its text has changed", async () => {
    const path = moduleOf("export default () => {}");
    const { start } = jobOnDisk();
    const resumed = async () => (await start([await loadCheckpoint("mine", path)]).run({ resume: true })).steps.length;
    expect([await resumed(), await resumed()]).toEqual([1, 0]);
    writeFileSync(path, "export default () => 1");
    expect(await resumed()).toBe(1);
  });
});
