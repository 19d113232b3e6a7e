import { beforeEach, expect, test } from "vitest";
import { BootEnvironments } from "../../src/library/be.js";
import { openSystem } from "../../src/be/system.js";
import { skipUnlessRoot } from "../support/commands.js";
import { byHand, nativeListing, POOL_TYPE, readIn, systemImage, writeIn } from "../support/pools.js";

beforeEach((context) => {
  skipUnlessRoot(context);
  if (POOL_TYPE !== "btrfs") context.skip("is about btrfs");
});

test("subvolumes made by hand are never ours, even with our names and a copy of our tag", async () => {
  const pool = await systemImage();
  await byHand(
    pool,
    `btrfs subvolume snapshot ROOT/first ROOT/first-1; btrfs subvolume create ROOT/plain
    btrfs subvolume snapshot -r ROOT/first "$(echo snapshots/*@install | sed s/install/2026-01-01-00:00:00/)"`,
  );
  await using bes = await BootEnvironments.open({ pool });
  expect((await bes.list()).map(({ name, snapshots }) => [name, snapshots.length])).toEqual([["first", 1]]);
  await expect(bes.destroy("first-1")).rejects.toMatchObject({ code: "no-such-be" });
  await expect(bes.create("plain")).rejects.toMatchObject({ code: "name-taken" });
  await bes.create("second", { activate: true });
  await bes.destroy("first");
  expect(await nativeListing(pool)).toEqual({ datasets: ["ROOT/first-1", "ROOT/plain", "ROOT/second"], snapshots: 1 });
});

test("a subvolume that a user nested in a boot environment is cloned, and outlives the original", async () => {
  const pool = await systemImage();
  await byHand(pool, "btrfs subvolume create 'ROOT/first/etc/my vm'; echo disk >'ROOT/first/etc/my vm/image'");
  await using bes = await BootEnvironments.open({ pool });
  await bes.create("second", { activate: true });
  await bes.destroy("first");
  expect(await readIn(pool, "ROOT/second", "etc/my vm/image")).toBe("disk\n");
  expect((await nativeListing(pool)).datasets).toEqual(["ROOT/second", "ROOT/second/etc/my vm"]);
  await bes.list({ exactSpace: true });
  expect(await byHand(pool, "btrfs qgroup show . 2>&1 || true")).toContain("quotas not enabled");
});

test("the next change finishes a destruction that was cut short", async () => {
  const pool = await systemImage();
  await using bes = await BootEnvironments.open({ pool });
  await bes.create("doomed");
  await bes.snapshot("doomed@one");
  await byHand(pool, "mv ROOT/doomed ROOT/.gharial-draft-1; btrfs subvolume snapshot ROOT/first ROOT/.gharial-draft-2");
  await bes.activate("first");
  expect(await nativeListing(pool)).toEqual({ datasets: ["ROOT/first"], snapshots: 1 });
});

test("a dataset from a newer release is refused", async () => {
  const pool = await systemImage();
  const tag = await byHand(pool, "getfattr --only-values -n trusted.gharial ROOT/first");
  const newer = Buffer.from(tag.replace('"format":1', '"format":2')).toString("base64");
  await byHand(pool, `setfattr -n trusted.gharial -v 0s${newer} ROOT/first`);
  await using bes = await BootEnvironments.open({ pool });
  await expect(bes.list()).rejects.toMatchObject({ code: "newer-format" });
});

test("a count of space that runs out of time goes on where it stopped", async () => {
  const image = await systemImage();
  await writeIn(
    image,
    "ROOT/first",
    Object.fromEntries(Array.from({ length: 12_000 }, (_, n) => [`many/${n}`, "x".repeat(1500)])),
  );
  await using system = await openSystem(image);
  await system.pool.commit({ files: true });
  const space = async () => (await system.pool.space(["ROOT/first"])).get("ROOT/first");
  await expect.poll(space, { interval: 1, timeout: 30_000 }).toBeGreaterThan(12_000 * 1500);
  expect(await space()).toBeLessThan(12_001 * 1500);
});
