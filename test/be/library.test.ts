import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { closeSync, existsSync, openSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, expect, onTestFinished, test } from "vitest";
import { MiB } from "../../src/base/size.js";
import { exclusively } from "../../src/be/change.js";
import { hostOwner } from "../../src/be/host.js";
import { create } from "../../src/be/operations.js";
import { BootEnvironments } from "../../src/library/be.js";
import { openSystem } from "../../src/be/system.js";
import { scratch, skipUnlessRoot, tool } from "../support/commands.js";
import { loaderView, nativeListing, POOL_TYPE, readIn, systemImage, withFiles, writeIn } from "../support/pools.js";

let pool: string;
let bes: BootEnvironments;

beforeEach(async (context) => {
  skipUnlessRoot(context);
  pool = await systemImage({ size: 400 });
  bes = await BootEnvironments.open({ pool });
  return () => bes[Symbol.asyncDispose]();
});

const names = async () => (await bes.list()).map(({ name }) => name);
const everything = async () => ({ ...(await nativeListing(pool)), ...loaderView(pool) });

test("a clone has its source's files and kernel arguments, a new uuid, and is in the menu but not active", async () => {
  await bes.create("be://rpool/second", { description: "A copy", properties: { "com.example:owner": "ops" } });
  const [first, second] = await bes.list();
  expect(second).toMatchObject({
    ...{
      name: "second",
      fmri: "be://rpool/second",
      description: "A copy",
      kernel: "6.1.0-1",
      kernelArguments: ["quiet"],
    },
    ...{ default: false, bootable: true, policies: ["static"], properties: { "com.example:owner": "ops" } },
    origin: first.snapshots[1].name,
  });
  expect(second.uuid).not.toBe(first.uuid);
  expect(await readIn(pool, "ROOT/second", "etc/hostname")).toBe("first\n");
  expect(loaderView(pool)).toMatchObject({ names: ["second", "first"], default: { name: "first" } });
  expect([await bes.running(), (await bes.next()).name]).toEqual([undefined, "first"]);
  expect([await bes.exists("first@install"), await bes.exists("third")]).toEqual([true, false]);
});

test("a boot for once leaves the default alone, and can be called off", async () => {
  await bes.create("second", { activate: "once" });
  expect(loaderView(pool)).toMatchObject({ default: { name: "first" }, once: { name: "second" } });
  await expect(bes.deactivateOnce("first")).rejects.toMatchObject({ code: "not-active" });
  await bes.deactivateOnce("second");
  expect(loaderView(pool).once).toBeUndefined();
  await bes.activate("second", { once: true });
  await bes.destroy("second");
  expect(loaderView(pool)).toMatchObject({ names: ["first"], once: undefined });
});

test("a rollback brings back the files, the kernel and its arguments, and the other boot environments stay", async () => {
  await writeIn(pool, "ROOT/first", { "boot/vmlinuz-6.2.0-1": "kernel 2", "boot/initrd.img-6.2.0-1": "initramfs 2" });
  await bes.changeEntry("first", { kernelArguments: ["loud"] });
  await bes.activate("first");
  await bes.create("second");
  expect(loaderView(pool).default.kernel).toBe("kernel 2");
  if (POOL_TYPE === "zfs") {
    await expect(bes.rollback("first@install")).rejects.toMatchObject({ code: "later-snapshots" });
    expect([await names(), loaderView(pool).default.kernel]).toEqual([["first", "second"], "kernel 2"]);
    await bes.destroy("second");
  }
  await bes.rollback("first@install");
  await bes.rollback("first@install");
  expect(loaderView(pool).default).toMatchObject({ kernel: "kernel 1", line: expect.stringContaining("quiet") });
  if (POOL_TYPE === "zfs") return;
  expect(await names()).toEqual(["first", "second"]);
  await bes.create("third", { from: (await bes.get("second")).origin, activate: true });
  expect(loaderView(pool).default).toMatchObject({ kernel: "kernel 2", line: expect.stringContaining("loud") });
});

test("a renamed boot environment keeps its uuid, its snapshots and its place in the menu", async () => {
  const { uuid } = await bes.get("first");
  await bes.rename("first", "renamed");
  expect(await bes.get("renamed")).toMatchObject({ uuid, default: true, snapshots: [{ name: "renamed@install" }] });
  expect(loaderView(pool).default.name).toBe("renamed");
});

test("a named origin stays unless asked for, and cannot be destroyed under its clone", async () => {
  for (const name of ["a", "b", "c"]) await bes.create(name, { from: "first@install" });
  await expect(bes.destroy("first@install")).rejects.toThrow("a, b, c came from it");
  await bes.destroy("a");
  await bes.destroy("b", { origin: true });
  expect(await bes.exists("first@install")).toBe(true);
  await bes.destroy("c", { origin: true });
  expect(await nativeListing(pool)).toEqual({ datasets: ["ROOT/first"], snapshots: 0 });
});

test("a chain of four made at once can be destroyed in every order, and the survivors stay whole", async () => {
  const orders = (rest: string[]): string[][] =>
    rest.length === 0
      ? [[]]
      : rest.flatMap((name) => orders(rest.filter((other) => other !== name)).map((order) => [name, ...order]));
  const chain = ["a", "b", "c", "d"];
  for (const order of orders(chain)) {
    for (const [index, name] of chain.entries()) {
      await bes.create(name, { from: chain[index - 1] ?? "first" });
      await writeIn(pool, `ROOT/${name}`, { [name]: name });
    }
    for (const [index, name] of order.entries()) {
      await bes.destroy(name);
      for (const left of order.slice(index + 1)) {
        const letters = await withFiles(pool, `ROOT/${left}`, (root) =>
          chain.filter((file) => existsSync(join(root, file))),
        );
        expect(letters).toEqual(chain.slice(0, chain.indexOf(left) + 1));
      }
    }
  }
  expect(await nativeListing(pool)).toEqual({ datasets: ["ROOT/first"], snapshots: 1 });
});

test("clones that are taken while files come and go are whole", async () => {
  const root = await bes.mount("first");
  const churn = spawn("sh", ["-c", "while :; do mkdir -p a/b; seq 99 | split -l1 - a/b/; rm -r a; done"], {
    cwd: root,
    detached: true,
  });
  try {
    for (let round = 0; round < 10; round++) await bes.create(`copy-${round}`);
    expect(churn.exitCode).toBeNull();
  } finally {
    process.kill(-churn.pid, "SIGKILL");
    await expect.poll(() => bes.unmount("first").then(() => "unmounted")).toBe("unmounted");
  }
  expect((await nativeListing(pool)).datasets).toHaveLength(11);
  expect(await readIn(pool, "ROOT/copy-9", "etc/hostname")).toBe(await readIn(pool, "ROOT/first", "etc/hostname"));
});

test("whichever step of create fails, all is as before", async () => {
  await using system = await openSystem(pool);
  const before = await everything();
  for (let failing = 1; ; failing++) {
    let steps = 0;
    const faulty = <T extends object>(real: T) =>
      new Proxy(real, {
        get: (_, key) =>
          typeof real[key] !== "function"
            ? real[key]
            : (...args: unknown[]) => {
                if (++steps === failing) throw new Error("injected");
                return real[key](...args);
              },
      });
    const broken = { ...system, pool: faulty(system.pool), boot: faulty(system.boot) };
    const error = await exclusively(broken, (list) =>
      create(hostOwner(broken, list), "second", { activate: true }),
    ).catch((thrown) => thrown);
    if (error === undefined) return expect(failing).toBeGreaterThan(15);
    expect(error.message).toBe("injected");
    expect(await everything()).toEqual(before);
  }
});

test("a boot environment without a kernel is flagged, and cannot be activated", async () => {
  await bes.create("bare");
  const folder = await bes.mount("bare");
  rmSync(join(folder, "boot/vmlinuz-6.1.0-1"));
  await bes.unmount("bare");
  const before = await everything();
  await expect(bes.activate("bare")).rejects.toMatchObject({ code: "no-kernel" });
  await expect(bes.create("copy", { from: "bare", activate: true })).rejects.toMatchObject({ code: "no-kernel" });
  expect(await everything()).toEqual(before);
  expect([(await bes.get("bare")).bootable, before.names]).toEqual([false, ["first"]]);
});

test("a mount is found by its place, holds off destroy and rename, and while busy needs force", async () => {
  await bes.create("second");
  const mountpoint = join(scratch(), "new/place");
  await bes.mount("second", { mountpoint, bootPool: true });
  onTestFinished(() => void tool("sh", "-c", `umount -Rlq ${mountpoint} || true`));
  expect(tool("findmnt", "-Rlno", "TARGET", mountpoint)).toBe(`${mountpoint}\n${mountpoint}/bootpool_data\n`);
  expect(await bes.mountedAt(mountpoint)).toMatchObject({ name: "second", mountpoint });
  await expect(bes.mount("second")).rejects.toMatchObject({ code: "be-mounted" });
  await expect(bes.destroy("second")).rejects.toMatchObject({ code: "be-mounted" });
  await expect(bes.rename("second", "third")).rejects.toMatchObject({ code: "be-mounted" });

  const open = openSync(join(mountpoint, "etc/hostname"), "r");
  await expect(bes.unmount("second")).rejects.toMatchObject({ code: "mount-busy" });
  expect(existsSync(join(mountpoint, "bootpool_data/grub/grubenv"))).toBe(true);
  await bes.unmount("second", { force: true });
  closeSync(open);
  expect(await withFiles(pool, "ROOT/second", (root) => existsSync(join(root, "bootpool_data")))).toBe(false);

  await bes.mount("second", { mountpoint, readOnly: true });
  expect(() => writeFileSync(join(mountpoint, "file"), "")).toThrow("EROFS");
  await bes.destroy("second", { force: true });
  expect(await names()).toEqual(["first"]);
});

test("a second change at the same time is refused", async () => {
  const results = await Promise.allSettled([bes.create("a"), bes.create("b")]);
  expect(results).toMatchObject([{ status: "fulfilled" }, { reason: { code: "busy" } }]);
  expect(await names()).toEqual(["first", "a"]);
});

test("on a full pool create is whole or absent, and destroy makes room", async () => {
  await bes.create("hog");
  // Large files fill the room for data, and small ones that for metadata, some of which each sync gives back.
  await withFiles(pool, "ROOT/hog", (root) => {
    let count = 0;
    const fill = (size: number) => {
      const [content, start] = [randomBytes(size), count];
      expect(() => {
        for (; ; count++) writeFileSync(join(root, `fill-${count}`), content);
      }).toThrow("ENOSPC");
      tool("sync", "-f", root);
      return count - start;
    };
    fill(16 * MiB);
    while (fill(2000) > 0);
  });
  let error;
  // ZFS keeps room back for changes such as these.
  const hasReserve = POOL_TYPE === "zfs";
  for (let count = 0; !error && count < (hasReserve ? 3 : 50); count++)
    error = await bes.create(`more-${count}`).catch((thrown) => thrown);
  expect(error?.code).toBe(hasReserve ? undefined : "no-space");
  expect((await nativeListing(pool)).datasets).toEqual((await names()).map((name) => `ROOT/${name}`).sort());
  await bes.destroy("hog");
  await expect.poll(() => bes.create("again").then(() => "made", String), { timeout: 60_000 }).toBe("made");
});

test("a copy in another pool mounts that pool, and boots from its menu", async () => {
  await writeIn(pool, "ROOT/first", {
    "etc/fstab": `${await readIn(pool, "ROOT/first", "etc/fstab")}tmpfs /mine tmpfs size=1M 0 0\n`,
  });
  const image = await systemImage({ poolName: "other" });
  await using other = await BootEnvironments.open({ pool: image });
  await bes.copyTo(other, "copy", { activate: true });
  expect(await readIn(image, "ROOT/copy", "etc/fstab")).toBe(
    `${await readIn(image, "ROOT/first", "etc/fstab")}tmpfs /mine tmpfs size=1M 0 0\n`,
  );
  expect(loaderView(image).default).toMatchObject({ name: "copy", line: expect.stringContaining(other.poolUuid) });
  expect(await nativeListing(pool)).toEqual({ datasets: ["ROOT/first"], snapshots: 1 });
});

test("a stream that is cut short, damaged, newer or not ours imports nothing", async () => {
  const file = join(scratch(), "stream");
  const writer = openSync(file, "w");
  await bes.export("first", writer);
  closeSync(writer);
  const whole = readFileSync(file);
  const before = await everything();
  const streams = [
    [Buffer.alloc(0), "ends too early"],
    [whole.subarray(0, -4), "ends too early"],
    [whole.subarray(0, -600), "ends too early"],
    [Buffer.from(whole).fill("?", whole.length - 200, whole.length - 190), "does not match its checksum"],
    [Buffer.from(whole.toString("latin1").replace('"format":2', '"format":9'), "latin1"), "newer Gharial"],
    [Buffer.from("hello\n"), "not one that `beadm export` wrote"],
  ] as const;
  for (const [bytes, message] of streams) {
    writeFileSync(file, bytes);
    const reader = openSync(file, "r");
    await expect(bes.import("arrived", reader)).rejects.toThrow(message);
    closeSync(reader);
    expect(await everything()).toEqual(before);
  }
});

test("diff names the packages and files that differ, whatever their times", async () => {
  const status = (...packages: string[][]) =>
    packages
      .map(
        ([name, version, state = "installed"]) =>
          `Package: ${name}\nStatus: install ok ${state}\nVersion: ${version}\n`,
      )
      .join("\n");
  await writeIn(pool, "ROOT/first", {
    "var/lib/dpkg/status": status(["a", "1"], ["b", "1"], ["c", "1"]),
    "etc/gone": "",
  });
  await bes.create("second");
  await writeIn(pool, "ROOT/second", {
    "var/lib/dpkg/status": status(["a", "2"], ["b", "1", "config-files"], ["c", "1"], ["d", "1"]),
    "etc/hostname": "first\n",
  });
  await withFiles(pool, "ROOT/second", (root) => {
    rmSync(join(root, "etc/gone"));
    writeFileSync(Buffer.from(`${root}/etc/caf\xe9`, "latin1"), "");
    tool("chmod", "600", join(root, "etc/fstab"));
  });
  expect(await bes.diff("first", "second")).toEqual({
    packages: [
      { name: "a", from: "1", to: "2" },
      { name: "b", from: "1", to: null },
      { name: "d", from: null, to: "1" },
    ],
    files: [
      { path: "/etc/caf\uFFFD", change: "added" },
      { path: "/etc/fstab", change: "modified" },
      { path: "/etc/gone", change: "removed" },
      { path: "/var/lib/dpkg/status", change: "modified" },
    ],
  });
});
