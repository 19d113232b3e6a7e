import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { openSystem } from "../../src/be/system.js";
import { gharial, scratch, skipUnlessRoot, tool } from "../support/commands.js";
import {
  blank,
  loaderView,
  nativeListing,
  POOL_TYPE,
  readIn,
  standInGrub,
  systemImage,
  writeIn,
} from "../support/pools.js";

let image: string;
let file: string;

beforeEach(async (context) => {
  skipUnlessRoot(context);
  image = await systemImage({ files: standInGrub() });
  file = join(scratch(), "system.backup");
});

const run = (args: string[], input?: string) => gharial(args, { env: { TMPDIR: dirname(file) }, input });

async function ok(...args: string[]) {
  const { status, stderr } = await run(args);
  expect(status, stderr).toBe(0);
}

test("a backup becomes a system on a blank disk, with its shared data, its menu and an fstab of its own", async () => {
  await writeIn(image, "shared/home", { note: "mine" });
  await ok("beadm", "-r", image, "create", "second");
  await writeIn(image, "ROOT/first", { "etc/hostname": "changed\n" });
  const before = await nativeListing(image);
  await ok("backup", "-r", image, file, "second", "first@install");
  expect([statSync(file).mode & 0o777, await nativeListing(image)]).toEqual([0o600, before]);

  const disk = blank();
  await ok("restore", file, disk, "--yes");
  expect(await nativeListing(disk)).toEqual({ datasets: ["ROOT/first", "ROOT/second"], snapshots: 0 });
  expect(loaderView(disk).default).toMatchObject({ name: "second", kernel: "kernel 1" });
  expect(await readIn(disk, "shared/home", "note")).toBe("mine");
  expect(await readIn(disk, "ROOT/first", "etc/hostname")).toBe("first\n");
  const esp = JSON.parse(tool("sfdisk", "--json", disk)).partitiontable.partitions[1].uuid.toLowerCase();
  expect(await readIn(disk, "ROOT/second", "etc/fstab")).toMatch(new RegExp(` /home .*PARTUUID=${esp} `, "s"));
});

test("a dataset that is not mounted is saved too", async () => {
  {
    await using system = await openSystem(image);
    await system.pool.create("unmounted/images", { facts: { unmounted: "legacy" } });
  }
  await writeIn(image, "unmounted/images", { note: "mine" });
  const ownLine = async (disk: string) => {
    await using system = await openSystem(disk);
    if (POOL_TYPE === "zfs") return "rpool/unmounted/images /images zfs defaults\n";
    return `UUID=${system.pool.uuid} /images btrfs noatime,subvol=unmounted/images\n`;
  };
  const fstab = await readIn(image, "ROOT/first", "etc/fstab");
  await writeIn(image, "ROOT/first", { "etc/fstab": fstab + (await ownLine(image)) });
  await ok("backup", "-r", image, file);
  const disk = blank();
  await ok("restore", file, disk, "--yes");
  expect(await readIn(disk, "unmounted/images", "note")).toBe("mine");
  expect(await readIn(disk, "ROOT/first", "etc/fstab")).toContain(await ownLine(disk));
  await using system = await openSystem(disk);
  expect((await system.pool.list()).datasets).toContainEqual(
    expect.objectContaining({ facts: { unmounted: "legacy" } }),
  );
});

test("bad input, a no and a dry run write nothing", async () => {
  expect((await run(["backup", "-r", image, file, "absent"])).stderr).toContain('no boot environment "absent"');
  expect([existsSync(file), existsSync(`${file}.gharial-draft`)]).toEqual([false, false]);
  await ok("backup", "-r", image, file);
  expect((await run(["backup", "-r", image, file])).stderr).toContain("already exists");

  const disk = blank();
  expect((await run(["restore", file, disk], "n\n")).stdout).toContain("Nothing was changed");
  expect((await run(["restore", file, disk, "--dry-run"])).stdout).toMatch(/create +4 .* gharial-root/);
  expect((await run(["restore", file, blank(90), "--yes"])).stderr).toContain("needs more than");
  const whole = readFileSync(file, "latin1");
  for (const [content, message] of [
    ["hello\n", "not one that `gharial backup` wrote"],
    [whole.replace('"shared":[', '"shared":[7,'), "damaged"],
    ['{"gharial":"backup","format":1,"shared":[7]}\n', "not one that `gharial backup` wrote"],
    [whole.replace('"format":3', '"format":9'), "newer Gharial"],
  ]) {
    writeFileSync(file, content, "latin1");
    expect(await run(["restore", file, disk, "--yes"])).toMatchObject({
      status: 2,
      stderr: expect.stringContaining(message),
    });
  }
  expect(tool("stat", "-c", "%b", disk)).toBe("0\n");
});
