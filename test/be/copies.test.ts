// Copies of an image have the same uuids.
import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, expect, onTestFinished, test } from "vitest";
import { openSystem } from "../../src/be/system.js";
import { attachLoop } from "../../src/block/loop.js";
import { gharial, scratch, skipUnlessRoot, tool } from "../support/commands.js";
import { copyImage } from "../support/images.js";
import { blank, nativeListing, POOL_TYPE, standInGrub, systemImage } from "../support/pools.js";

beforeEach((context) => {
  skipUnlessRoot(context);
  if (POOL_TYPE !== "btrfs") context.skip("is about btrfs");
});

const on = (pool: string, ...args: string[]) => gharial(args, { env: { GHARIAL_POOL: pool, TMPDIR: scratch() } });

async function ok(pool: string, ...args: string[]) {
  const { status, stdout, stderr } = await on(pool, ...args);
  expect(status, stderr).toBe(0);
  return stdout;
}

async function mount(image: string) {
  onTestFinished(async () => void (await gharial(["beadm", "-r", image, "unmount", "-f", "first"])));
  await ok(image, "beadm", "mount", "first");
  return (await ok(image, "beadm", "list", "-H", "-o", "mountpoint", "first")).trim();
}

test("copies of an image are mounted side by side, and do not notice each other", async ({ skip }) => {
  if (!existsSync("/sys/fs/btrfs/features/temp_fsid")) skip("needs Linux 6.7, which can mount copies");
  const original = await systemImage({ files: standInGrub() });
  const copy = copyImage(original, scratch());
  await mount(original);
  const folder = await mount(copy);
  await ok(original, "beadm", "unmount", "first");
  for (const name of ["a", "b", "c"]) {
    writeFileSync(join(folder, name), name);
    tool("sync", "-f", folder);
  }
  await ok(copy, "beadm", "create", "own");
  expect(existsSync(join(await mount(original), "a"))).toBe(false);
  await ok(original, "beadm", "create", "-p", copy, "sent");

  const disk = blank();
  expect((await on(copy, "mirror", "attach", disk, "--yes")).stderr).toContain("while a copy of it was in use");
  expect(tool("stat", "-c", "%b", disk)).toBe("0\n");
  for (const image of [copy, original]) await ok(image, "beadm", "unmount", "first");
  expect((await nativeListing(original)).datasets).toEqual(["ROOT/first"]);
  expect((await nativeListing(copy)).datasets).toEqual(["ROOT/first", "ROOT/own", "ROOT/sent"]);
});

test("a copy of a mirror is refused while the original is in use, and opens afterwards", async () => {
  const halves = [await systemImage({ files: standInGrub() }), blank()];
  await ok(halves[0], "mirror", "attach", halves[1], "--yes");
  const copy = halves.map((half) => copyImage(half, scratch())).join();
  await ok(halves.join(), "beadm", "create", "later");
  {
    await using _original = await openSystem(halves.join());
    expect(await on(copy, "beadm", "list")).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("from a copy of it that is in use"),
    });
  }
  // With the original's loop devices taken, the kernel still has its later transactions on record.
  using _first = await attachLoop(blank(1), { offset: 0, size: 4096 });
  using _second = await attachLoop(blank(1), { offset: 0, size: 4096 });
  expect(await ok(copy, "beadm", "list", "-H", "-o", "name")).toBe("first\n");
});

test("a pool's name is ambiguous if copies of it are attached", async () => {
  const poolName = `copied${process.pid}`;
  const original = await systemImage({ poolName });
  const copy = copyImage(original, scratch());
  const { start, size } = JSON.parse(tool("sfdisk", "--json", original)).partitiontable.partitions[3];
  using _first = await attachLoop(original, { offset: start * 512, size: size * 512 });
  expect(await ok(poolName, "beadm", "list", "-H", "-o", "name")).toBe("first\n");
  using _second = await attachLoop(copy, { offset: start * 512, size: size * 512 });
  expect((await on(poolName, "beadm", "list")).stderr).toContain(`several pools are named ${poolName}`);
});
