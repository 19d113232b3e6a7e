import { mkdirSync, readFileSync, readlinkSync, statSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { makeFolders } from "../../src/base/files.js";
import { tryLock } from "../../src/base/lock.js";
import { decodeText, readBounded } from "../../src/base/text.js";
import { Tree } from "../../src/base/tree.js";
import { scratch } from "../support/commands.js";

test("no chain of links and dots leads out of a tree", () => {
  const root = scratch();
  mkdirSync(join(root, "a/b"), { recursive: true });
  symlinkSync("/", join(root, "top"));
  symlinkSync("../../../../..", join(root, "a/up"));
  symlinkSync("/a/b", join(root, "a/b/self"));
  const tree = new Tree(root);
  const path = fc.array(fc.constantFrom("a", "b", "top", "up", "self", "..", ".", "", "new"), { maxLength: 12 });
  fc.assert(
    fc.property(path, (parts) => {
      for (const found of [tree.resolve(parts.join("/")), tree.locate(parts.join("/"))]) {
        expect(`${found}/`.startsWith(`${root}/`)).toBe(true);
      }
    }),
    { seed: 1, numRuns: 1000 },
  );
  expect(tree.resolve("/a/up/top/a/b/self/../file")).toBe(join(root, "a/file"));
});

test("a loop of links is an error", () => {
  const tree = new Tree(scratch());
  tree.symlink("/loop", "/loop");
  expect(() => tree.read("/loop")).toThrow("too many symbolic links");
});

test("write replaces a link, and writeThrough follows it", () => {
  const tree = new Tree(scratch());
  tree.symlink("/etc/a", "/real");
  tree.writeThrough("/etc/a", "one");
  expect([readlinkSync(join(tree.root, "etc/a")), readFileSync(join(tree.root, "real"), "utf8")]).toEqual([
    "/real",
    "one",
  ]);
  tree.write("/etc/a", "two", { mode: 0o666 });
  expect([tree.read("/real"), tree.read("/etc/a")]).toEqual(["one", "two"]);
  expect(statSync(join(tree.root, "etc/a")).mode & 0o777).toBe(0o666);
});

test("a lock keeps others out until it is dropped", () => {
  const file = join(scratch(), "lock");
  {
    using _held = tryLock(file);
    expect(tryLock(file, { shared: true })).toBeUndefined();
  }
  using again = tryLock(file);
  expect(again).toBeDefined();
});

test("text reads the same in every Unicode encoding and with every line end", () => {
  const lines = fc.array(
    fc.string({ unit: "grapheme" }).map((line) => `a${line}`),
    { minLength: 2 },
  );
  const utf32 = (text: string) => Buffer.from(Uint32Array.from([...text], (char) => char.codePointAt(0) ?? 0).buffer);
  const encoders = [
    (text) => Buffer.from(text),
    (text) => Buffer.from(text, "utf16le"),
    (text) => Buffer.from(text, "utf16le").swap16(),
    (text) => utf32(text),
    (text) => utf32(text).swap32(),
  ];
  fc.assert(
    fc.property(lines, fc.constantFrom("\n", "\r\n", "\r"), fc.constantFrom(...encoders), (all, end, encode) => {
      expect(decodeText(encode(`\uFEFF${all.join(end)}`))).toEqual({ text: all.join("\n"), lossy: false });
    }),
    { seed: 1 },
  );
});

test("a file without an end is refused at the limit", () => {
  expect(() => readBounded("/dev/zero", 1024)).toThrow("larger than the limit of 1 KiB");
});

test("making folders names the topmost new one, and gives up where none can be made", () => {
  const folder = scratch();
  expect(makeFolders(join(folder, "a/b/c"), 0o700)).toBe(join(folder, "a"));
  expect(statSync(join(folder, "a/b")).mode & 0o777).toBe(0o700);
  expect(makeFolders(join(folder, "a/b"))).toBeUndefined();
  expect(() => makeFolders("/proc/none/such")).toThrow("/proc/none");
  expect(() => makeFolders("/dev/null")).toThrow("EEXIST");
});
