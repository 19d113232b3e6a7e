// What every backend must do.
import { randomBytes } from "node:crypto";
import {
  chmodSync,
  closeSync,
  existsSync,
  linkSync,
  openSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { open } from "node:fs/promises";
import { join } from "node:path";
import { beforeEach, expect, onTestFinished, test } from "vitest";
import { MountNamespace } from "../../src/base/namespace.js";
import { MiB } from "../../src/base/size.js";
import { changedPaths } from "../../src/be/compare.js";
import { openSystem } from "../../src/be/system.js";
import { BACKENDS } from "../../src/storage/backends.js";
import { mountTree } from "../../src/storage/layout.js";
import { formatFstabEntry } from "../../src/block/mounts.js";
import type { Pool } from "../../src/storage/pool.js";
import { scratch, skipUnlessRoot, tool } from "../support/commands.js";
import { byHand, nativeListing, POOL_TYPE, systemImage, writeFiles } from "../support/pools.js";

let image: string;
let pool: Pool;

beforeEach(async (context) => {
  skipUnlessRoot(context);
  image = await systemImage();
  const system = await openSystem(image);
  pool = system.pool;
  await pool.create("data", { facts: { colour: "red" } });
  await pool.createChild("data", "var/db");
  await pool.createChild("data", "var/db/deep");
  await write("data", { top: "1", "var/db/row": "1", "var/db/deep/cell": "1" });
  return () => system[Symbol.asyncDispose]();
});

async function write(dataset: string, content: Record<string, string | Buffer>) {
  await using files = await pool.open(dataset);
  writeFiles(files.root, content);
}

async function contents(name: string) {
  await using files = await pool.open(name);
  const read = (path: string) =>
    existsSync(join(files.root, path)) ? readFileSync(join(files.root, path), "utf8") : "-";
  return ["top", "var/db/row", "var/db/deep/cell"].map(read).join("");
}

const find = async (name: string) => (await pool.list()).datasets.find((dataset) => dataset.name === name);

test("a snapshot holds the children too, and cannot be written", async () => {
  await pool.snapshot("data@one", { why: "test" });
  await write("data", { top: "2", "var/db/deep/cell": "2" });
  expect([await contents("data@one"), await contents("data")]).toEqual(["111", "212"]);
  await expect(write("data@one", { "var/db/row": "3" })).rejects.toThrow(/read-only/);
  expect((await pool.list()).snapshots.at(-1)).toMatchObject({
    name: "data@one",
    dataset: "data",
    facts: { why: "test" },
  });
});

test.each([
  [0, "1--", []],
  [1, "11-", ["var/db"]],
  [undefined, "111", ["var/db", "var/db/deep"]],
])("a clone of depth %s has %s", async (depth, expected, children) => {
  await pool.snapshot("data@one");
  await pool.clone("data@one", "copy", { depth, facts: { colour: "blue" } });
  expect(await contents("copy")).toBe(expected);
  expect(await find("copy")).toMatchObject({ origin: "data@one", facts: { colour: "blue" } });
  expect((await find("copy")).children.map(({ path }) => path)).toEqual(children);
  await write("copy", { "var/db/row": "2" });
  expect(await contents("data")).toBe("111");
});

test("rollback returns the files and keeps the facts, and renaming keeps the snapshots", async () => {
  await pool.snapshot("data@one");
  await write("data", { top: "2", "var/db/row": "2" });
  await pool.setFacts("data", { colour: "green" });
  await pool.rename("data", "moved");
  await pool.rollback("moved@one");
  expect(await contents("moved")).toBe("111");
  expect((await find("moved")).facts).toEqual({ colour: "green" });
  await pool.rollback("moved@one");
  expect((await nativeListing(image)).datasets).toEqual(["ROOT/first", "moved", "moved/var/db", "moved/var/db/deep"]);
});

test("a destroyed dataset takes its snapshots and children along, and leaves its clones", async () => {
  await pool.snapshot("data@one");
  await pool.clone("data@one", "copy");
  await pool.destroy("data");
  expect(await contents("copy")).toBe("111");
  await pool.destroy("copy");
  expect(await nativeListing(image)).toEqual({ datasets: ["ROOT/first"], snapshots: 1 });
});

test("a taken name and an unknown property change nothing", async () => {
  await pool.snapshot("data@one");
  const before = await nativeListing(image);
  await expect(pool.create("data")).rejects.toMatchObject({ code: "name-taken" });
  await expect(pool.snapshot("data@one")).rejects.toMatchObject({ code: "name-taken" });
  await expect(pool.rename("data", "ROOT/first")).rejects.toMatchObject({ code: "name-taken" });
  await expect(pool.clone("data@one", "copy", { properties: { flavour: "sweet" } })).rejects.toThrow("flavour");
  expect(await nativeListing(image)).toEqual(before);
});

test("space is what a dataset adds to its origin, after compression", async () => {
  await write("data", { big: randomBytes(8 * MiB) });
  await pool.snapshot("data@one");
  await pool.clone("data@one", "copy", { properties: { compression: "on" } });
  await write("copy", { "var/more": randomBytes(3 * MiB), "var/text": Buffer.alloc(20 * MiB, "text") });
  const space = await pool.space(["data", "copy"], { exact: true });
  expect(Math.floor(space.get("data") / MiB)).toBe(8);
  expect(Math.floor(space.get("copy") / MiB)).toBe(3);
  expect(await pool.space(["data", "copy"])).toEqual(space);
});

test("a stream keeps children, owners, set-id bits, capabilities, ACLs, links and holes", async () => {
  const describe = "stat -c '%n %a %u %h %s %b' tool twin hole; getcap tool; getfacl -n tool; getfattr -d tool";
  await using namespace = await MountNamespace.create();
  const shell = async (dataset: string, script: string) =>
    (await namespace.run("sh", ["-ec", script], { cwd: await mountTree(pool, dataset, namespace, { shared: false }) }))
      .stdout;
  const before = await shell(
    "data",
    `cp /bin/true tool; chown 7 tool; chmod 4755 tool; setcap cap_net_raw=p tool; setfacl -m u:9:r tool
    setfattr -n user.note -v hi tool; ln tool twin; truncate -s 50M hole; sync -f .; ${POOL_TYPE === "zfs" ? "zpool sync" : ":"}; ${describe}`,
  );
  await pool.snapshot("data@one");
  const stream = join(scratch(), "stream");
  const [writer, reader] = [openSync(stream, "w"), openSync(stream, "r")];
  await pool.send("data@one", writer);
  await pool.receive("arrived", reader, { facts: { colour: "pink" } });
  for (const fd of [writer, reader]) closeSync(fd);
  expect(await contents("arrived")).toBe("111");
  expect(await shell("arrived", `touch var/db/writable; ${describe}`)).toBe(before);
  expect((await nativeListing(image)).datasets.filter((name) => !/^(data|ROOT)/.test(name))).toEqual([
    "arrived",
    "arrived/var/db",
    "arrived/var/db/deep",
  ]);
});

/** Sends into a file. `reading` gives `use` an open file that has the stream, or its first `length` bytes. */
async function streamOf(snapshot: string, base?: string) {
  const file = join(scratch(), "stream");
  const reading = async (use: (fd: number) => Promise<void>, length?: number) => {
    const part = join(scratch(), "part");
    writeFileSync(part, readFileSync(file).subarray(0, length));
    await using reader = await open(part);
    await use(reader.fd);
  };
  await using writer = await open(file, "w");
  await pool.send(snapshot, writer.fd, { base });
  return { size: statSync(file).size, reading };
}

/** A second pool, so that no receive can lean on the snapshots that were sent. */
async function otherPool() {
  const otherImage = await systemImage({ poolName: "other" });
  const system = await openSystem(otherImage);
  onTestFinished(() => system[Symbol.asyncDispose]());
  return { other: system.pool, otherImage };
}

/** What find and sha256sum say of a dataset or snapshot. */
async function inventoryOf(owner: Pool, name: string) {
  await using files = await owner.open(name);
  const script = `cd "$0"; find . -type d -printf '%p %m %U\\n' -o -printf '%p %y %m %U %n %s %T@ %l\\n' | sort
    find . -type f -exec sha256sum {} + | sort`;
  return tool("sh", "-ec", script, files.root);
}

test("increments carry only what has changed, and give another pool the same files and snapshots", async () => {
  const { other, otherImage } = await otherPool();
  await write("data", { big: randomBytes(4 * MiB), "var/db/big": randomBytes(4 * MiB), gone: "1", "old/name": "1" });
  await pool.snapshot("data@one");
  await (await streamOf("data@one")).reading((fd) => other.receive("copy", fd, { keepAs: "one", facts: { a: "b" } }));

  await pool.createChild("data", "added");
  await write("data", { top: "2", "var/db/deep/cell": "2", "added/file": "2" });
  {
    await using files = await pool.open("data");
    rmSync(join(files.root, "gone"));
    renameSync(join(files.root, "old"), join(files.root, "new"));
    linkSync(join(files.root, "big"), join(files.root, "twin"));
    chmodSync(join(files.root, "var/db/row"), 0o4711);
  }
  await pool.snapshot("data@two");
  await write("data", { "var/db/row": "3", "added/file": "3" });
  await pool.snapshot("data@three");
  {
    await using files = await other.open("copy");
    writeFiles(files.root, { stray: "written to the copy" });
  }

  for (const [base, label] of [
    ["one", "two"],
    ["two", "three"],
  ]) {
    const { size, reading } = await streamOf(`data@${label}`, base);
    expect(size).toBeLessThan(MiB);
    await reading((fd) => BACKENDS[POOL_TYPE].checkStream(fd, {}));
    await reading((fd) => other.receiveIncrement(`copy@${label}`, fd));
    expect(await inventoryOf(other, "copy")).toBe(await inventoryOf(pool, `data@${label}`));
  }
  expect(await inventoryOf(other, "copy")).toContain("./var/db/deep/cell");
  for (const label of ["one", "two", "three"]) {
    expect(await inventoryOf(other, `copy@${label}`)).toBe(await inventoryOf(pool, `data@${label}`));
  }
  const { datasets, hasLeftovers } = await other.list();
  expect([datasets.at(-1), hasLeftovers]).toMatchObject([{ name: "copy", facts: { a: "b" } }, false]);
  expect(await nativeListing(otherImage)).toEqual({
    datasets: ["ROOT/first", "copy", "copy/added", "copy/var/db", "copy/var/db/deep"],
    snapshots: 4,
  });
});

test("an increment takes away a child that its source no longer has", async () => {
  const { other, otherImage } = await otherPool();
  await pool.snapshot("data@one");
  await (await streamOf("data@one")).reading((fd) => other.receive("copy", fd, { keepAs: "one" }));
  const destroy = POOL_TYPE === "zfs" ? "zfs destroy -r $pool/" : "btrfs subvolume delete ";
  await byHand(image, `${destroy}data/var/db/deep`);
  // On btrfs the child's name is now free. On ZFS the folder that it was mounted on stays.
  await write("data", { "var/db/deep/other": "2" });
  await pool.snapshot("data@two");
  await (await streamOf("data@two", "one")).reading((fd) => other.receiveIncrement("copy@two", fd));
  expect(await inventoryOf(other, "copy")).toBe(await inventoryOf(pool, "data@two"));
  expect((await nativeListing(otherImage)).datasets).toEqual(["ROOT/first", "copy", "copy/var/db"]);
});

test("an increment that does not fit, or is cut short, leaves the copy as it was", async () => {
  const { other, otherImage } = await otherPool();
  await pool.snapshot("data@one");
  await pool.createChild("data", "added");
  await write("data", { top: "2", "var/db/deep/cell": "2" });
  await pool.snapshot("data@two");
  await pool.snapshot("data@three");
  const full = await streamOf("data@one");
  const next = await streamOf("data@two", "one");
  const later = await streamOf("data@three", "two");
  await full.reading((fd) => other.receive("copy", fd, { keepAs: "one" }));
  await full.reading((fd) => other.receive("plain", fd));
  const state = async () => [await inventoryOf(other, "copy"), await nativeListing(otherImage), await other.list()];
  const before = await state();

  const into = (snapshot: string) => (fd: number) => other.receiveIncrement(snapshot, fd);
  await expect(full.reading(into("copy@two"))).rejects.toThrow(/is not an increment$/);
  await expect(later.reading(into("copy@three"))).rejects.toThrow("latest snapshot");
  await expect(next.reading(into("plain@two"))).rejects.toThrow("latest snapshot");
  await expect(next.reading(into("copy@one"))).rejects.toMatchObject({ code: "name-taken" });
  await expect(next.reading((fd) => other.receive("fresh", fd))).rejects.toThrow("cannot make a new dataset");
  await expect(next.reading(into("copy@two"), next.size - 100)).rejects.toThrow("ends too early");
  expect(await state()).toEqual(before);

  await next.reading(into("copy@two"));
  expect(await inventoryOf(other, "copy")).toBe(await inventoryOf(pool, "data@two"));
});

test("a held snapshot keeps its name when a clone of it becomes the default", async () => {
  await pool.snapshot("data@one");
  await pool.clone("data@one", "copy");
  using _hold = pool.tryLock({ dataset: "data@one", shared: true });
  await pool.makeDefault?.("copy");
  expect(await contents("data@one")).toBe("111");
});

test("a tree is mounted with the shared datasets, and no link leads a mount out of it", async () => {
  const outside = scratch();
  await pool.create("shared/odd", { mountpoint: "/way out/in", mode: 0o700 });
  await write("shared/home", { note: "shared" });
  {
    await using files = await pool.open("data");
    tool("ln", "-s", outside, join(files.root, "way out"));
  }
  await using namespace = await MountNamespace.create();
  const root = await mountTree(pool, "data", namespace);
  expect(readFileSync(join(root, "home/note"), "utf8")).toBe("shared");
  expect(statSync(join(root, outside, "in")).mode & 0o777).toBe(0o700);
  expect(readdirSync(outside)).toEqual([]);

  const fstab = join(outside, "fstab");
  writeFileSync(fstab, `${(await pool.fstab()).map(formatFstabEntry).join("\n")}\n`);
  const top = POOL_TYPE === "zfs" ? "" : "/\n";
  expect(tool("findmnt", "--tab-file", fstab, "-no", "TARGET")).toBe(top + "/home\n/var/log\n/way out/in\n");
});

test("a lock excludes others until it is let go", () => {
  for (const dataset of [undefined, "data"]) {
    {
      using _held = pool.tryLock({ dataset });
      expect(pool.tryLock({ dataset, shared: true })).toBeUndefined();
    }
    using again = pool.tryLock({ dataset });
    expect(again).toBeDefined();
  }
});

test.each(["a clone", "a later snapshot"])(
  "its hints lead to every change in %s, and pass over the rest",
  async (kind) => {
    const names = ["a", "b/c", "b/d", "e/f/g", "var/db/h", "caf\u00e9 au lait", "far/twin"];
    await write("data", { ...Object.fromEntries(names.map((name) => [name, "1"])), "idle/file": "1" });
    {
      await using files = await pool.open("data");
      linkSync(join(files.root, "b/c"), join(files.root, "far/link"));
    }
    await pool.snapshot("data@base");
    if (kind === "a clone") await pool.clone("data@base", "copy");
    {
      await using files = await pool.open(kind === "a clone" ? "copy" : "data");
      const at = (path: string) => join(files.root, path);
      writeFiles(files.root, { "b/c": "2", "var/db/h": "2", "caf\u00e9 au lait": "2", "new/file": "2" });
      chmodSync(at("a"), 0o600);
      rmSync(at("b/d"));
      renameSync(at("e"), at("moved"));
    }
    const later = kind === "a clone" ? "copy" : "data@later";
    if (later !== "copy") await pool.snapshot(later);

    const hints = await pool.changeHints("data@base", later);
    await using before = await pool.open("data@base");
    await using after = await pool.open(later);
    const all = changedPaths(before.root, after.root);
    expect(all).toEqual(expect.arrayContaining(["/a", "/b/d", "/far/link", "/moved/f/g", "/var/db/h"]));
    expect(changedPaths(before.root, after.root, { hints })).toEqual(all);
    expect(hints).not.toContain("/idle/file");
    expect(await pool.changeHints("data@base", later, 2)).toBeUndefined();
  },
);
