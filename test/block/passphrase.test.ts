import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, expect, test, vi } from "vitest";
import { Logger } from "../../src/base/log.js";
import { obtainPassphrase } from "../../src/block/passphrase.js";
import { scratch } from "../support/commands.js";

afterEach(() => vi.unstubAllEnvs());

test("a program's passphrase outranks the file, is checked, and is kept out of the log", async () => {
  vi.stubEnv("GHARIAL_PASSPHRASE_FILE", join(scratch(), "missing"));
  const log = new Logger();
  expect(await obtainPassphrase("rpool", { passphrase: "plain words" })).toBe("plain words");
  expect(await obtainPassphrase("rpool", { passphrase: async (pool) => `key of ${pool}`, log })).toBe("key of rpool");
  expect(log.redact("it is key of rpool")).not.toContain("key of");
  for (const passphrase of ["", "short", () => "two\nlines of it", () => undefined]) {
    await expect(obtainPassphrase("rpool", { passphrase })).rejects.toMatchObject({ code: "bad-passphrase" });
  }
});

test.each([
  ["two words\n  \n", "two words", 0],
  ["two words \n", "two words ", 1],
  ["two\u00a0words", "two\u00a0words", 1],
])("a file with %j gives %j, and %i warnings of spaces that nobody sees", async (content, expected, count) => {
  const file = join(scratch(), "passphrase");
  writeFileSync(file, content);
  const log = new Logger();
  const warning = vi.spyOn(log, "warning");
  expect(await obtainPassphrase("rpool", { file, log, isNew: true })).toBe(expected);
  expect(warning).toHaveBeenCalledTimes(count);
});

test("a person is asked only through the prompt that is given, and only if no file is named", async () => {
  vi.stubEnv("GHARIAL_PASSPHRASE_FILE", "");
  const ask = vi.fn(async (question: string) => `the answer to ${question}`);
  expect(await obtainPassphrase("rpool", { ask })).toBe("the answer to Passphrase for rpool");
  await expect(obtainPassphrase("rpool", { ask, isNew: true })).rejects.toThrow("the two passphrases differ");
  await expect(obtainPassphrase("rpool", {})).rejects.toMatchObject({ code: "no-passphrase" });

  const file = join(scratch(), "passphrase");
  writeFileSync(file, "from the file");
  vi.stubEnv("GHARIAL_PASSPHRASE_FILE", file);
  expect(await obtainPassphrase("rpool", { ask })).toBe("from the file");
});
