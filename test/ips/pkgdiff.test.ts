import { expect, test } from "vitest";
import { bin } from "../support/commands.js";
import { folderWith, lines, SAVED_FORMS } from "./fixtures.js";

const OLD = lines("file aaa path=bin/app mode=0555 owner=root", "dir path=gone", "set name=tags value=a value=b");
const NEW = lines(
  "set name=tags value=c value=b",
  "link path=new target=x",
  "file bbb path=bin/app mode=0755 owner=root",
);
const TAGS = ["set name=tags", "  - value=a", "  + value=c"];
const HEADING = "file path=bin/app owner=root";
const HASH = ["  - aaa", "  + bbb"];
const MODE = ["  - mode=0555", "  + mode=0755"];
const PATHS = ["- dir path=gone", "+ link path=new target=x"];

test.each([
  [[], [...TAGS, HEADING, ...HASH, ...MODE, ...PATHS]],
  [
    ["-i", "hash", "-i", "value"],
    [HEADING, ...MODE, ...PATHS],
  ],
  [
    ["-o", "hash"],
    [HEADING, ...HASH],
  ],
  [["-t", "dir,link"], PATHS],
])("pkgdiff %j", async (options, expected) => {
  const { run } = folderWith({ old: OLD, new: NEW });
  expect(await run("pkgdiff", ...options, "old", "new")).toEqual({ status: 1, stdout: lines(...expected), stderr: "" });
});

test("-v compares the actions of one variant", async () => {
  const built = (mode: string) =>
    lines(
      "set name=variant.arch value=i386 value=sparc",
      "dir path=a mode=0755 variant.arch=i386",
      `dir path=a mode=${mode} variant.arch=sparc`,
    );
  const { run } = folderWith({ old: built("0700"), new: built("0711") });
  expect((await run("pkgdiff", "-v", "arch=i386", "old", "new")).status).toBe(0);
  const { stdout } = await run("pkgdiff", "-v", "arch=sparc", "old", "new");
  expect(stdout).toBe(lines("dir path=a", "  - mode=0700", "  + mode=0711"));
});

test("-u passes over the signature of an ELF file", async () => {
  const signed = (hash: string) => `file ${hash} path=a elfarch=i386 pkg.content-hash=gelf.unsigned:sha256:1\n`;
  const { run } = folderWith({ old: signed("aaa"), new: signed("bbb") });
  expect((await run("pkgdiff", "old", "new")).status).toBe(1);
  expect((await run("pkgdiff", "-u", "old", "new")).status).toBe(0);
});

test.each(Object.entries(SAVED_FORMS))("%s is no difference", async (_, save) => {
  const { folder } = folderWith({ old: OLD });
  const result = await bin("pkgdiff", ["old", "-"], { cwd: folder, input: save(OLD) });
  expect(result).toEqual({ status: 0, stdout: "", stderr: "" });
});

test("bad usage is status 2, and a bad manifest is 3", async () => {
  const { run } = folderWith({ old: OLD, bad: "\nnonsense a=b\n" });
  expect((await run("pkgdiff", "-i", "a", "-o", "b", "old", "old")).status).toBe(2);
  expect((await run("pkgdiff", "-t", "folder", "old", "old")).status).toBe(2);
  expect(await run("pkgdiff", "old", "bad")).toMatchObject({ status: 3, stderr: expect.stringMatching(/^bad:2: /) });
});

test("a folder's mode is compared as a number", async () => {
  const { run } = folderWith({ old: "dir path=a mode=755\n", new: "dir path=a mode=0755\n" });
  expect(await run("pkgdiff", "old", "new")).toEqual({ status: 0, stdout: "", stderr: "" });
});
