import { machine } from "node:os";
import { expect, test } from "vitest";
import { Tree } from "../../src/base/tree.js";
import { formatMenu } from "../../src/boot/menu.js";
import {
  architectureOfSystem,
  HOST,
  packagesIn,
  platformOf,
  releaseOf,
  releaseOfSystem,
} from "../../src/platform/index.js";
import { markingOf } from "../../src/target/roles.js";
import { qemuCommand } from "../../src/vm/qemu.js";
import { scratch, tool } from "../support/commands.js";
import { writeTree } from "../support/debs.js";

const systemWith = (files: Record<string, string>) => new Tree(writeTree(scratch(), files));

test("the host's architecture has the names that this machine's own tools give it", () => {
  expect(HOST).toMatchObject({
    name: tool("dpkg", "--print-architecture").trim(),
    machine: machine(),
    node: process.arch,
  });
  expect(new Tree("/").exists(`/usr/lib/${HOST.triplet}/libc.so.6`)).toBe(true);
  expect(architectureOfSystem(new Tree("/"))).toBe(HOST);
});

test("a manifest's release is that of its Debian entry, and otherwise the default", () => {
  expect(platformOf({ software: [{ type: "deb", suite: "bookworm" }] }).release.title).toBe("Debian 12");
  expect(platformOf({ software: [{ type: "live" }] })).toEqual({ release: releaseOf("trixie"), architecture: HOST });
});

test("a system's release is read from the system", () => {
  const suiteOf = (version: string) => releaseOfSystem(systemWith({ "etc/debian_version": version }))?.suite;
  expect(["12.11\n", "13.0\n", "forky/sid\n"].map(suiteOf)).toEqual(["bookworm", "trixie", undefined]);
});

test("a package that a release has inside another is not asked for", () => {
  expect(packagesIn(releaseOf("bookworm"), ["zstd", "systemd-repart"])).toEqual(["zstd"]);
  expect(packagesIn(releaseOf("trixie"), ["zstd", "systemd-repart"])).toEqual(["zstd", "systemd-repart"]);
});

test("the menu, the partitions and the guest follow the target's architecture, and not the host's", () => {
  const qemu = { ...HOST.qemu, command: "qemu-system-other", machine: ["-machine", "other"], emulatedCpu: "some" };
  const architecture = { ...HOST, serialConsole: "ttyOTHER0", rootPartitionType: "other-root", qemu };
  expect(formatMenu([], architecture)).toContain("console=ttyOTHER0,115200");
  expect(markingOf("rootPool", "gpt", architecture)).toEqual({ type: "other-root", name: "gharial-root" });
  const { command, args } = qemuCommand({ architecture, disks: [] });
  expect([command, ...args].join(" ")).toMatch(/^qemu-system-other .*-machine other .*-accel tcg -cpu some /);
});
