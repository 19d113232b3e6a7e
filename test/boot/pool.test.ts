import { writeFileSync } from "node:fs";
import { beforeEach, expect, test } from "vitest";
import { MiB } from "../../src/base/size.js";
import { BootEnvironments } from "../../src/library/be.js";
import { openSystem } from "../../src/be/system.js";
import { skipUnlessRoot } from "../support/commands.js";
import { loaderView, systemImage, writeIn } from "../support/pools.js";

let pool: string;
let bes: BootEnvironments;

beforeEach(async (context) => {
  skipUnlessRoot(context);
  // Has room for three of the kernels below.
  pool = await systemImage({ bootPool: 32 });
  bes = await BootEnvironments.open({ pool });
  return () => bes[Symbol.asyncDispose]();
});

async function createWithKernel(name: string, size = 7 * MiB) {
  await bes.create(name, { from: "first" });
  await writeIn(pool, `ROOT/${name}`, {
    "boot/vmlinuz-6.2.0-1": `kernel of ${name}`,
    "boot/initrd.img-6.2.0-1": Buffer.alloc(size, name),
  });
}

const unbootable = async () => (await bes.list()).filter(({ bootable }) => !bootable).map(({ name }) => name);

test("GRUB sees a change at once, while the boot pool is still mounted", async () => {
  await createWithKernel("a", 10);
  await bes.activate("a");
  await bes.activate("first", { once: true });
  expect(loaderView(pool)).toMatchObject({
    names: ["a", "first"],
    default: { name: "a", kernel: "kernel of a", initramfs: "aaaaaaaaaa" },
    once: { name: "first", kernel: "kernel 1" },
  });
});

test("a kernel is stored once however many have it, and goes with the last", async () => {
  const used = async () => Math.round((await bes.menu()).bootPool.used / MiB);
  const empty = await used();
  await createWithKernel("a");
  await bes.activate("a", { once: true });
  for (const name of ["b", "c", "d"]) await bes.create(name, { from: "a" });
  expect(await used()).toBe(empty + 7);
  for (const name of ["a", "b", "c", "d"]) await bes.destroy(name);
  expect(await used()).toBe(empty);
});

test("the oldest are evicted, never the default or a noevict one, and the pool stays under 85% full", async () => {
  for (const name of ["a", "b", "c", "d", "e"]) await createWithKernel(name);
  await bes.setPolicy("a", ["noevict"]);
  for (const name of ["b", "c", "d"]) await bes.activate(name);
  expect(await unbootable()).toEqual(["b"]);
  await bes.activate("e", { once: true });
  expect(await unbootable()).toEqual(["b", "c"]);
  expect(loaderView(pool).names).toEqual(["e", "d", "a", "first"]);
  const { used, size } = (await bes.menu()).bootPool;
  expect(used / size).toBeLessThan(0.85);

  await expect(bes.activate("b")).rejects.toThrow(/needs \d{7} bytes/);
  expect(await unbootable()).toEqual(["b", "c"]);
  await bes.setPolicy("a", ["-noevict"]);
  await bes.activate("b");
  expect(loaderView(pool).default).toMatchObject({ name: "b", kernel: "kernel of b" });
});

test("nothing is evicted for a kernel that could never fit", async () => {
  await createWithKernel("a");
  await bes.activate("a", { once: true });
  await bes.deactivateOnce();
  await createWithKernel("huge", 30 * MiB);
  await expect(bes.activate("huge")).rejects.toMatchObject({ code: "boot-pool-full" });
  expect(await unbootable()).toEqual([]);
});

test("on a boot pool that someone filled to the brim, activate fails cleanly and destroy frees room", async () => {
  await createWithKernel("a");
  await bes.setPolicy("a", ["noevict"]);
  await createWithKernel("b");
  await using system = await openSystem(pool);
  expect(() => writeFileSync(system.boot.storePath("../junk"), Buffer.alloc(40 * MiB))).toThrow("ENOSPC");
  await expect(bes.activate("b")).rejects.toMatchObject({ code: "boot-pool-full" });
  expect(loaderView(pool).default.name).toBe("first");
  const before = system.boot.usage().used;
  await bes.destroy("a");
  expect(before - system.boot.usage().used).toBeGreaterThan(6 * MiB);
});
