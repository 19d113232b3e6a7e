import { chmodSync, lstatSync, statSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { Action, parseManifest } from "../../src/library/ips.js";
import { restyleManifest } from "../../src/ips/style/restyle.js";
import { bin } from "../support/commands.js";
import { folderWith, lines, SAVED_FORMS } from "./fixtures.js";

const LONG = `usr/share/${"long/".repeat(9)}file`;
const UNTIDY = lines(
  "# Heading",
  "depend fmri=lib type=require",
  "driver name=net alias=pci8086,10 alias=pci8086,f",
  "# About the file",
  `file variant.arch=i386 mode=0644 facet.doc=true group=bin owner=root path=${LONG}`,
  "<transform dir -> drop>",
  "$(X86)link target=b path=usr/a",
  "dir path=usr/share",
  'set name=pkg.summary value="Café app"',
  "set name=pkg.fmri value=app@1",
);
const TIDY = lines(
  "# Heading",
  "<transform dir -> drop>",
  "set name=pkg.fmri value=app@1",
  'set name=pkg.summary value="Café app"',
  "$(X86)link path=usr/a target=b",
  "dir  path=usr/share",
  "# About the file",
  `file path=${LONG} \\`,
  "    owner=root group=bin mode=0644 facet.doc=true variant.arch=i386",
  "driver name=net \\",
  "    alias=pci8086,f \\",
  "    alias=pci8086,10",
  "depend type=require fmri=lib",
);

test("a file is sorted and wrapped in place, and keeps its mode and the link to it", async () => {
  const { run, read, folder } = folderWith({ real: UNTIDY });
  chmodSync(join(folder, "real"), 0o640);
  symlinkSync("real", join(folder, "link"));
  expect(await run("pkgfmt", "link")).toEqual({ status: 0, stdout: "", stderr: "" });
  expect(read("real")).toBe(TIDY);
  expect(statSync(join(folder, "real")).mode & 0o777).toBe(0o640);
  expect(lstatSync(join(folder, "link")).isSymbolicLink()).toBe(true);
});

test("-c and -d change nothing, and say whether a file is in form", async () => {
  const { run, read } = folderWith({ good: TIDY, bad: "dir path=a\n", old: "dir path=a\n", worse: UNTIDY });
  expect((await run("pkgfmt", "-c", "good", "old")).status).toBe(0);
  expect((await run("pkgfmt", "-c", "-f", "v2", "old")).status).toBe(1);
  expect(await run("pkgfmt", "-c", "good", "worse")).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/^worse: not in/),
  });
  const { status, stdout } = await run("pkgfmt", "-d", "bad");
  expect({ status, stdout }).toEqual({ status: 1, stdout: "--- \n+++ \n@@ -1 +1 @@\n-dir  path=a\n+dir path=a\n " });
  expect(read("worse")).toBe(UNTIDY);
  expect((await run("pkgfmt", "-c", "-u", "good")).status).toBe(2);
});

test("-u gives each action one line", async () => {
  expect((await bin("pkgfmt", ["-u"], { input: UNTIDY })).stdout).toBe(TIDY.replaceAll("\\\n    ", ""));
});

test.each(Object.entries(SAVED_FORMS))("a manifest with %s comes out the same", async (_, save) => {
  expect((await bin("pkgfmt", [], { input: save(UNTIDY) })).stdout).toBe(TIDY);
});

test.each([
  [Buffer.from("\ndir path=é\n", "latin1"), "bad:2: this line is not UTF-8"],
  ["\ndir path=a \\\n", "bad:2: the file ends in the middle of a continued line"],
])("a file that would lose something leaves all the files as they were", async (bad, message) => {
  const { run, read } = folderWith({ first: UNTIDY, bad });
  expect(await run("pkgfmt", "first", "bad")).toMatchObject({ status: 1, stderr: expect.stringContaining(message) });
  expect(read("first")).toBe(UNTIDY);
});

test("formatting keeps every action, and a second pass changes nothing", () => {
  const value = fc.string({ unit: fc.constantFrom(..."ab '\"=é#"), maxLength: 50, size: "max" });
  const names = fc.constantFrom("owner", "mode", "alias", "facet.a", "variant.b", "zed");
  const action = fc
    .tuple(
      fc.constantFrom("dir", "link", "set", "driver"),
      fc.stringMatching(/^[a-c]{1,40}$/),
      fc.dictionary(names, fc.array(value, { minLength: 1, maxLength: 3 })),
    )
    .map(([type, key, others]) => Action.of(type, { path: key, name: key, value: key, ...others }));
  const meaning = (text: string) =>
    parseManifest(text)
      .map((one) => one.toSignedString())
      .sort();
  const holds = fc.property(fc.array(action), fc.constantFrom("v1", "v2"), (actions, version) => {
    const source = lines(...actions.map(String));
    const once = restyleManifest(source, "m", { version, wrap: true });
    expect(meaning(once)).toEqual(meaning(source));
    expect(restyleManifest(once, "m", { version, wrap: true })).toBe(once);
  });
  fc.assert(holds, { seed: 11, numRuns: 300 });
});

test("a line with only a path, or a path and a target, comes out as it does with quotes", () => {
  const name = fc
    .tuple(fc.constantFrom("a", "a/", "a-", "b"), fc.nat(75))
    .map(([start, length]) => start + "c".repeat(length));
  const line = fc.tuple(fc.constantFrom("file", "dir", "link", "hardlink"), name, fc.option(name, { freq: 2 }));
  const style = fc.record({ version: fc.constantFrom("v1", "v2"), wrap: fc.boolean() });
  const agrees = fc.property(fc.array(line), style, (some, chosen) => {
    const written = (quote: string) =>
      some.map(([type, path, target]) => `${type} path=${quote}${path}${quote}${target ? ` target=${target}` : ""}`);
    const formatted = (quote: string) => restyleManifest(lines(...written(quote)), "m", chosen);
    expect(formatted("")).toBe(formatted('"'));
  });
  fc.assert(agrees, { seed: 11, numRuns: 500 });
});
