import { beforeEach, expect, test } from "vitest";
import { bin, skipUnlessRoot } from "../support/commands.js";
import { byHand, nativeListing, POOL_TYPE, systemImage } from "../support/pools.js";

beforeEach((context) => {
  skipUnlessRoot(context);
  if (POOL_TYPE !== "btrfs") context.skip("is about btrfs");
});

async function beadm(pool: string, ...args: string[]) {
  const { status, stderr } = await bin("beadm", ["-r", pool, ...args]);
  expect(status, stderr).toBe(0);
  return stderr;
}

test.each(["i", "a"])("chattr +%s on subvolumes and their folders stops no change, and stays set", async (flag) => {
  const pool = await systemImage();
  await beadm(pool, "create", "locked");
  const locked = ". etc etc/vm etc/vm/inner";
  await byHand(
    pool,
    `cd ROOT/locked; btrfs subvolume create etc/vm; btrfs subvolume create etc/vm/inner; chattr +${flag} ${locked}`,
  );

  await beadm(pool, "create", "locked@one");
  await beadm(pool, "create", "-e", "locked", "-o", "compression=zstd", "copy");
  await beadm(pool, "rollback", "locked@one");
  await beadm(pool, "rename", "locked", "moved");
  await beadm(pool, "set-policy", "-n", "noevict", "moved");
  for (const folder of ["ROOT/moved", "ROOT/copy", "snapshots/*@one"]) {
    const listed = await byHand(pool, `cd ${folder}; lsattr -d ${locked}`);
    expect(listed.match(new RegExp(`^\\S*${flag}\\S* `, "gm")), listed).toHaveLength(4);
  }

  expect(await beadm(pool, "destroy", "-F", "moved@one", "moved", "copy")).toBe("");
  expect(await nativeListing(pool)).toEqual({ datasets: ["ROOT/first"], snapshots: 1 });
});

test("a destruction that cannot finish blocks nothing, and is finished once it can be", async () => {
  const pool = await systemImage();
  await beadm(pool, "create", "stuck");
  // The kernel never deletes the default subvolume.
  await byHand(pool, "btrfs subvolume create ROOT/stuck/vm; btrfs subvolume set-default ROOT/stuck/vm");

  expect(await beadm(pool, "destroy", "-F", "stuck")).toMatch(/^[^\n]*is not free yet[^\n]*\n$/);
  await beadm(pool, "create", "stuck");
  await beadm(pool, "destroy", "-F", "stuck");

  await byHand(pool, "btrfs subvolume set-default 5 .");
  expect(await beadm(pool, "activate", "first")).toBe("");
  expect(await nativeListing(pool)).toEqual({ datasets: ["ROOT/first"], snapshots: 1 });
});
