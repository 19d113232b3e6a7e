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
import { join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { MountNamespace } from "../../src/base/namespace.js";
import { MiB } from "../../src/base/size.js";
import { changedPaths } from "../../src/be/compare.js";
import { openSystem } from "../../src/be/system.js";
import { mountTree } from "../../src/storage/layout.js";
import { formatFstabEntry } from "../../src/block/mounts.js";
import type { Pool } from "../../src/storage/pool.js";
import { scratch, skipUnlessRoot, tool } from "../support/commands.js";
import { nativeListing, POOL_TYPE, systemImage, writeFiles } from "../support/pools.js";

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
