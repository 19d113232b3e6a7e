// What only ZFS does, checked with its own tools. test/system/zfs/suite.test.ts runs this in a guest.
import { dirname } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { Scope } from "../../src/base/scope.js";
import { MiB } from "../../src/base/size.js";
import { BootEnvironments } from "../../src/library/be.js";
import { openSystem } from "../../src/be/system.js";
import { createPool, openPool } from "../../src/storage/backends.js";
import { attachLoop } from "../../src/block/loop.js";
import { bin, skipUnlessRoot, tool } from "../support/commands.js";
import { blank, byHand, loaderView, nativeListing, POOL_TYPE, readIn, systemImage, writeIn } from "../support/pools.js";

let image: string;
let bes: BootEnvironments;

beforeEach(async (context) => {
  skipUnlessRoot(context);
  if (POOL_TYPE !== "zfs") context.skip("needs ZFS, and GHARIAL_TEST_POOL=zfs");
  image = await systemImage();
  bes = await BootEnvironments.open({ pool: image });
  return () => bes[Symbol.asyncDispose]();
});

const zfs = async (script: string) => (await byHand(image, script)).replace(/gharial-\w+\//g, "").trim();

test("activation promotes, and a destroyed heir hands back the snapshots that it took over", async () => {
  await zfs("zfs create -u -o canmount=noauto -o atime=on $pool/ROOT/first/opt");
  await bes.snapshot("first@twin");
  await bes.create("second", { properties: { recordsize: "16K", "com.example:owner": "ops" } });
  await bes.snapshot("second@twin");
  await bes.activate("second");
  expect(await zfs("zpool list -Ho bootfs $pool")).toBe("ROOT/second");
  expect(await zfs("zfs list -Hro origin,recordsize,atime,com.example:owner $pool/ROOT/second")).toBe(
    "-\t16K\toff\tops\n-\t16K\ton\tops",
  );
  const second = await bes.get("second");
  expect(await zfs("zfs get -Ho value org.opensolaris.libbe:uuid $pool/ROOT/second")).toBe(second.uuid);
  expect(second.snapshots.map(({ name }) => name)).toEqual(
    ["install", "twin-1", expect.anything(), "twin"].map((label) =>
      typeof label === "string" ? `second@${label}` : label,
    ),
  );

  await bes.activate("first", { once: true });
  await bes.create("third", { from: "second@twin", activate: true });
  await bes.destroy("second");
  await bes.activate("first");
  await bes.destroy("third");
  expect(await zfs("zfs list -Ho name -t snapshot $pool/ROOT/first")).toBe("ROOT/first@install\nROOT/first@twin-1");
});

test("what was made by hand is not listed, and a hand-made clone outlives its origin", async () => {
  await bes.create("second");
  await zfs(`zfs snapshot $pool/ROOT/second@mine; zfs clone -o canmount=noauto $pool/ROOT/second@mine $pool/ROOT/own`);
  expect((await bes.list()).map(({ name, snapshots }) => [name, snapshots.length])).toEqual([
    ["first", 2],
    ["second", 0],
  ]);
  await zfs("zfs hold keep $pool/ROOT/second@mine");
  await expect(bes.destroy("second")).rejects.toThrow("is held");
  await zfs("zfs release keep $pool/ROOT/second@mine");
  await bes.destroy("second");
  expect((await nativeListing(image)).datasets).toEqual(["ROOT/first", "ROOT/own"]);
});

test("the next change finishes a rollback and a destruction that were cut short", async () => {
  await bes.create("doomed", { from: "first@install" });
  await writeIn(image, "ROOT/first", { "etc/hostname": "changed\n" });
  await zfs(`zfs set org.gharial:pending=absent $pool/ROOT/doomed
    zfs set org.gharial:pending=rollback@install $pool/ROOT/first`);
  expect((await bes.list()).map(({ name }) => name)).toEqual(["first"]);
  await bes.setMenuTimeout(1);
  expect(await nativeListing(image)).toEqual({ datasets: ["ROOT/first"], snapshots: 1 });
  expect(await readIn(image, "ROOT/first", "etc/hostname")).toBe("first\n");
});

test("a system whose ZFS is too old for the pool, or lacks its module, is not activated", async () => {
  await bes.create("old");
  await writeIn(image, "ROOT/old", { "usr/share/zfs/compatibility.d/openzfs-2.1-linux": "" });
  await expect(bes.activate("old")).rejects.toMatchObject({
    code: "too-old",
    cause: expect.stringContaining("head_errlog"),
  });
  expect((await bin("beadm", ["-r", image, "list", "-H", "-o", "name,flags"])).stdout).toBe("first;R\nold;!\n");

  await bes.create("bare");
  await writeIn(image, "ROOT/bare", { "lib/modules/6.1.0-1/modules.dep": "" });
  await expect(bes.activate("bare")).rejects.toMatchObject({ code: "no-driver" });
  expect(loaderView(image).default.name).toBe("first");
});

test("a pool that is not ours, or is a copy of one in use, is refused and left as it was", async () => {
  const copy = `${dirname(image)}/copy.img`;
  tool("cp", "--sparse=always", image, copy);
  await expect(openSystem(copy)).rejects.toThrow("a copy of a pool");
  const guid = await zfs("zfs inherit org.gharial:pool $pool; zpool list -Ho guid $pool");
  await bes[Symbol.asyncDispose]();
  await expect(openSystem(image)).rejects.toMatchObject({ code: "foreign-pool" });
  expect(tool("zpool", "list", "-Ho", "guid")).not.toContain(guid);
});

test("an encrypted pool with every kind of device and a volume opens only with its passphrase", async () => {
  await using scope = new Scope();
  const devices: string[] = [];
  for (let count = 0; count < 6; count++) {
    devices.push(scope.use(await attachLoop(blank(128), { offset: 0, size: 128 * MiB })).path);
  }
  const groups = [
    ...(["spare", "cache", "log"] as const).map((kind, index) => ({ kind, devices: [devices[index]] })),
    { kind: "raidz" as const, devices: devices.slice(3) },
  ];
  const passphrase = "the right one";
  {
    const properties = { autotrim: "on" };
    await using pool = await createPool({ type: "zfs", name: "tank", devices, groups, properties, passphrase });
    await pool.volumes.create("lun", 16 * MiB, { volblocksize: "32K" });
  }
  const wrong = { code: "wrong-passphrase", message: expect.stringContaining("the passphrase is wrong") };
  await expect(openPool(devices, { passphrase: "the wrong one" })).rejects.toMatchObject(wrong);
  await using pool = await openPool(devices, { passphrase });
  const name = `gharial-${pool.uuid}`;
  expect([pool.name, pool.readOnly, (await pool.health()).members.length]).toEqual(["tank", false, 3]);
  expect(tool("zpool", "status", name)).toMatch(/state: ONLINE.*raidz1-0.*logs.*cache.*spares/s);
  expect(tool("zpool", "list", "-Ho", "autotrim", name)).toBe("on\n");
  expect(tool("zfs", "list", "-Ho", "volsize,volblocksize,keystatus", `${name}/lun`)).toBe("16M\t32K\tavailable\n");
});
