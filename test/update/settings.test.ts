import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { parseSettings, readSettings } from "../../src/update/settings.js";
import { repository, scratch } from "../support/commands.js";

test("the file that we ship shows the true defaults", () => {
  const shipped = readFileSync(join(repository, "system/be/files/etc/gharial/update.conf"), "utf8");
  expect(parseSettings(shipped.replace(/^#(?=[A-Z])/gm, ""), "update.conf")).toEqual(readSettings("/no/such/file"));
});

test.each(["utf8", "utf16le"] as const)("a file as people save it, in %s, reads like a clean one", (encoding) => {
  const file = join(scratch(), "update.conf");
  writeFileSync(file, '\uFEFFkeep = 5 # five\r\nREBOOT="Fast"\r\n\r\n  Apt_Backup=TRUE', encoding);
  expect(readSettings(file)).toMatchObject({ keep: 5, reboot: "fast", aptBackup: true, deadline: 600 });
});

test("a later format is refused", () => {
  expect(() => parseSettings("VERSION=2", "f")).toThrow(/f:1: VERSION must be 1, since a later format/);
});

test("every mistake is named with its line", () => {
  expect(() => parseSettings("KEEP=0\nKEPE=1\nREBOOT\nDEADLINE=10m\n", "f")).toThrow(
    /f:1: KEEP must be .*\nf:2: there is no setting KEPE\nf:3: this line is not .*\nf:4: DEADLINE must be a number/,
  );
});
