import { join } from "node:path";
import { afterEach, expect, test, vi } from "vitest";
import { Logger } from "../../src/base/log.js";
import { obtainPassphrase } from "../../src/storage/zfs/access.js";
import { scratch } from "../support/commands.js";

afterEach(() => vi.unstubAllEnvs());

test("a program's passphrase outranks the file, is checked, and is kept out of the log", async () => {
  vi.stubEnv("GHARIAL_PASSPHRASE_FILE", join(scratch(), "missing"));
  const log = new Logger();
  expect(await obtainPassphrase("rpool", { passphraseSource: "plain words" })).toBe("plain words");
  expect(await obtainPassphrase("rpool", { passphraseSource: async (pool) => `key of ${pool}`, log })).toBe(
    "key of rpool",
  );
  expect(log.redact("it is key of rpool")).not.toContain("key of");
  for (const passphraseSource of ["", "short", () => "two\nlines of it", () => undefined]) {
    await expect(obtainPassphrase("rpool", { passphraseSource })).rejects.toMatchObject({ code: "bad-passphrase" });
  }
});
