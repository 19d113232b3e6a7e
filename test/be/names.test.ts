import { join } from "node:path";
import { expect, test } from "vitest";
import { findKernel } from "../../src/be/kernels.js";
import { automaticSnapshotName, checkName, isAutomaticSnapshotName, nextName } from "../../src/be/names.js";
import { scratch, tool } from "../support/commands.js";
import { writeFiles } from "../support/pools.js";

test.each([
  ["", "is empty"],
  ["a b", "a space"],
  ["a/b", '"/"'],
  ["100%", '"%"'],
  ["a,b", '","'],
  ["..", 'starts with "."'],
  ["-f", 'starts with "-"'],
  ["x".repeat(65), "too long"],
])("%j is no name", (name, why) => {
  expect(() => checkName(name)).toThrow(why);
});

test("automatic names count on from the highest, and are always valid", () => {
  expect(nextName("a-1", ["a", "a-1", "a-5", "ab-9"])).toBe("a-6");
  expect(nextName("11.4", ["11.4"])).toBe("11.4-1");
  checkName(nextName("x".repeat(64), []));
  const name = automaticSnapshotName(new Set(["2026-01-02-03:04:05"]), new Date("2026-01-02T03:04:05Z"));
  expect([name, isAutomaticSnapshotName(name), isAutomaticSnapshotName("install")]).toEqual([
    "2026-01-02-03:04:05-1",
    true,
    false,
  ]);
});

test("the kernel that boots is the last that Debian installed, or else the highest that has an initramfs", () => {
  const root = scratch();
  const add = (version: string) =>
    writeFiles(root, { [`boot/vmlinuz-${version}`]: "k", [`boot/initrd.img-${version}`]: "i" });
  expect(findKernel(root)).toBeUndefined();
  for (const version of ["6.1.0-9-amd64", "6.1.0-10-amd64"]) add(version);
  writeFiles(root, { "boot/vmlinuz-7.0.0-amd64": "has no initramfs" });
  expect(findKernel(root).version).toBe("6.1.0-10-amd64");
  tool("ln", "-s", "boot/vmlinuz-6.1.0-9-amd64", join(root, "vmlinuz"));
  tool("ln", "-s", "/boot/vmlinuz-6.1.0-10-amd64", join(root, "vmlinuz.old"));
  expect(findKernel(root).version).toBe("6.1.0-9-amd64");
  add("6.12.1-custom");
  expect(findKernel(root).version).toBe("6.12.1-custom");
});
