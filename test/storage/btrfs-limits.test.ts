// What btrfs, its kernel interface and its tools do at their edges.
import { linkSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, expect, onTestFinished, test, vi } from "vitest";
import { MountNamespace } from "../../src/base/namespace.js";
import { findTool } from "../../src/base/run.js";
import { BootEnvironments } from "../../src/library/be.js";
import { openSystem } from "../../src/be/system.js";
import { mountTree } from "../../src/storage/layout.js";
import { binPath, gharial, repository, scratch, skipUnlessRoot, tool } from "../support/commands.js";
import { blank, byHand, POOL_TYPE, standInGrub, systemImage, withFiles } from "../support/pools.js";

beforeEach((context) => {
  skipUnlessRoot(context);
  if (POOL_TYPE !== "btrfs") context.skip("is about btrfs");
});

test("compression is set around folders that cannot have it", async () => {
  const pool = await systemImage();
  await byHand(pool, "cd ROOT/first; mkdir -p vm/inner; chattr +C vm");
  await using bes = await BootEnvironments.open({ pool });
  await bes.create("packed", { properties: { compression: "zstd" } });
  const script =
    "cd ROOT/packed; for f in etc vm vm/inner; do echo $(btrfs property get -t inode $f compression); done";
  expect(await byHand(pool, script)).toBe("compression=zstd\n\ncompression=zstd\n");
});

test.each([
  ["is not UTF-8", "btrfs subvolume create \"$(printf 'caf\\351')\""],
  [
    "is too long",
    "btrfs subvolume create s; d=$(printf %0250d 0); for n in $(seq 20); do mkdir -p up/$d; mv s up/$d; mv up s; done",
  ],
])("a subvolume whose path %s stops no listing and no later change", async (problem, script) => {
  const pool = await systemImage();
  await using bes = await BootEnvironments.open({ pool });
  await bes.create("odd");
  for (const dataset of ["ROOT/odd", "shared/home"]) await byHand(pool, `cd ${dataset}; ${script}`);
  expect((await bes.list()).map(({ name }) => name)).toEqual(["first", "odd"]);
  await expect(bes.snapshot("odd@one")).rejects.toMatchObject({
    code: "bad-subvolume",
    message: expect.stringContaining(problem),
  });
  await bes.destroy("odd");
  await bes.create("other");
  // The kernel deletes no subvolume whose path it cannot spell, so that one stays behind as a draft.
  const ls = problem === "is too long" ? "ls" : "ls -A";
  expect(await byHand(pool, `${ls} ROOT; ls -A snapshots | wc -l`)).toBe("first\nother\n2\n");
});

test("a changed file with more names than the kernel lists is not passed over", async () => {
  const image = await systemImage();
  const names = Array.from({ length: 300 }, (_, n) => `/links/${"name".repeat(10)}-${n}`);
  await withFiles(image, "ROOT/first", (root) => {
    mkdirSync(join(root, "links"));
    for (const name of names) linkSync(join(root, "etc/hostname"), join(root, name));
  });
  await using system = await openSystem(image);
  await system.pool.snapshot("ROOT/first@before");
  await withFiles(image, "ROOT/first", (root) => writeFileSync(join(root, "etc/hostname"), "changed"));
  await system.pool.snapshot("ROOT/first@after");
  expect((await system.pool.changeHints("ROOT/first@before", "ROOT/first@after")) ?? names).toEqual(
    expect.arrayContaining(names),
  );
});

test("a new pool leaves out the features that a newer mkfs.btrfs turns on by itself", async () => {
  const tools = scratch();
  // It stands for a release in which raid1c34 has become a default.
  const script = `#!/bin/sh
    case "$*" in
    *list-all*) echo 'raid1c34 - RAID1 with 3 or 4 copies (compat=5.5, default=6.19)' >&2 ;;
    *^raid1c34*) exec ${findTool("mkfs.btrfs")} "$@" ;;
    *) exec ${findTool("mkfs.btrfs")} -O raid1c34 "$@" ;;
    esac`;
  writeFileSync(join(tools, "mkfs.btrfs"), script, { mode: 0o755 });
  vi.stubEnv("PATH", `${tools}:${process.env.PATH}`);
  onTestFinished(() => void vi.unstubAllEnvs());
  const superblock = await byHand(await systemImage(), "btrfs inspect-internal dump-super $(findmnt -no SOURCE .)");
  expect(superblock).toContain("NO_HOLES");
  expect(superblock).not.toContain("RAID1C34");
});

test("a running mirror is still known when the disk that the mount table names is pulled", async () => {
  const [a, b] = [await systemImage({ files: standInGrub() }), blank()];
  await gharial(["mirror", "-r", a, "attach", b, "--yes"]);
  await using system = await openSystem(`${a},${b}`);
  await using namespace = await MountNamespace.create();
  const root = await mountTree(system.pool, "ROOT/first", namespace, { shared: false });
  const named = (await namespace.run("findmnt", ["-nvo", "SOURCE", namespace.innerPath(root)])).stdout.trim();
  // A machine whose /dev has every loop device but that one.
  const nodes = tool("sh", "-c", "ls /dev/loop* /dev/btrfs-control")
    .split("\n")
    .filter((node) => node && node !== named);
  const borrowed = ["/usr", "/bin", "/sbin", "/lib", "/lib64", "/sys", repository, process.execPath];
  const machine = [
    ...["--unshare-pid", "--as-pid-1", "--bind", root, "/", "--dev", "/dev", "--proc", "/proc"],
    ...nodes.flatMap((node) => ["--dev-bind", node, node]),
    ...borrowed.flatMap((path) => ["--ro-bind", path, path]),
    ...[a, b].flatMap((image) => ["--bind", image, image]),
  ];
  const { stdout } = await namespace.run("bwrap", [
    ...machine,
    process.execPath,
    binPath("gharial"),
    "status",
    "--json",
  ]);
  expect(JSON.parse(stdout)).toMatchObject({ running: "first", mirror: { state: "degraded" } });
});
