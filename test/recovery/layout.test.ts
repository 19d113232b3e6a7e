// A restored system and a mirror's new disk get the partitions that the installer gave the original.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { MiB } from "../../src/base/size.js";
import { createEmptyEnvironment, finishInstall } from "../../src/be/first.js";
import { Tree } from "../../src/base/tree.js";
import { addReserves } from "../../src/be/reserves.js";
import { bootFstab, formatBootPartitions } from "../../src/boot/pool.js";
import { partitionDevice } from "../../src/block/layout.js";
import { loadManifest } from "../../src/library/manifest.js";
import { createPool } from "../../src/storage/backends.js";
import { attachLoop } from "../../src/block/loop.js";
import { formatFstabEntry } from "../../src/block/mounts.js";
import { ImageFile } from "../../src/target/image-file.js";
import { DeviceStack } from "../../src/block/stack.js";
import { formatReserves, reservesOf } from "../../src/target/populate.js";
import { gharial, scratch, skipUnlessRoot, tool } from "../support/commands.js";
import { blank, loaderView, POOL_TYPE, readIn, standInGrub, writeFiles, writeIn } from "../support/pools.js";

beforeEach(skipUnlessRoot);

const SIZE = 2000;
const RESUME = "etc/initramfs-tools/conf.d/resume";

async function ok(...args: string[]) {
  const result = await gharial(args, { env: { TMPDIR: scratch() } });
  expect(result.status, result.stderr).toBe(0);
  return result;
}

/** The installer's own partitions and fstab, around a stand-in system that resumes from its swap. */
async function installed(target: object, sectorSize = 512) {
  const folder = scratch();
  writeFiles(folder, { "manifest.yaml": JSON.stringify({ name: "first", software: [{ type: "deb" }], target }) });
  const image = new ImageFile(join(folder, "disk.img"), { size: SIZE * MiB, sectorSize });
  const plan = await image.plan(await loadManifest(join(folder, "manifest.yaml")), 0);
  await image.partition(plan, {});
  await using disks = new DeviceStack();
  const disk = disks.disk(image.draft);
  await formatBootPartitions(disk);
  await formatReserves(plan, disks, {});
  await using pool = await createPool({
    type: POOL_TYPE,
    name: "rpool",
    devices: [await partitionDevice(disk, "rootPool")],
  });
  await pool.create("shared/home", { mountpoint: "/home" });
  const fstab = [...(await pool.fstab()), ...(await bootFstab(disk))];
  {
    await using files = await pool.open(await createEmptyEnvironment(pool, "first"));
    writeFiles(files.root, {
      ...standInGrub(),
      ...Object.fromEntries(["dev", "proc", "run", "sys", "tmp"].map((name) => [`${name}/.keep`, ""])),
      "boot/vmlinuz-6.1.0-1": "kernel",
      "boot/initrd.img-6.1.0-1": "initramfs",
      "etc/fstab": fstab.map((entry) => `${formatFstabEntry(entry)}\n`).join(""),
      [RESUME]: `RESUME=UUID=${partitionsOf(image.draft, sectorSize).find(({ kind }) => kind === "swap")?.uuid}\n`,
    });
    const reserves = reservesOf(plan).map((one) => ({ role: one.role, partition: disks.partition(one).uuid }));
    addReserves(new Tree(files.root), reserves);
  }
  await finishInstall(disk, pool, { name: "first" });
  return image.draft;
}

/** As partx and blkid see them. */
function partitionsOf(image: string, sectorSize = 512) {
  const columns = ["--output", "START,SIZE,TYPE,UUID,NAME"];
  const rows = tool("partx", "--noheadings", "--raw", "--bytes", "--sector-size", `${sectorSize}`, ...columns, image);
  return rows
    .trim()
    .split("\n")
    .map((row) => {
      const [start, size, type, partuuid, name] = row.split(" ");
      const probe = `blkid -p -o export -O ${Number(start) * 512} -S ${size} ${image} || true`;
      const found = tool("sh", "-c", probe);
      const [kind, uuid] = ["TYPE", "UUID"].map((tag) => new RegExp(`^${tag}=(.*)`, "m").exec(found)?.[1]);
      return { shape: [start, size, type, name, kind].join(" "), kind, name, partuuid, uuid };
    });
}

const shapeOf = (image: string, sectorSize?: number) => partitionsOf(image, sectorSize).map(({ shape }) => shape);

/** The partitions that the fstab names, and any source that is on none of these disks. */
async function fstabOf(images: string[], sectorSize?: number) {
  const partitions = images.flatMap((image) => partitionsOf(image, sectorSize));
  const sources = (await readIn(images.join(), "ROOT/first", "etc/fstab")).match(/^(PART)?UUID=\S+/gm) ?? [];
  const named = sources.map(
    (source) =>
      partitions.find((one) => [`UUID=${one.uuid}`, `PARTUUID=${one.partuuid}`].includes(source))?.name ?? source,
  );
  return named.filter((name) => !["gharial-root", "gharial-boot", "gharial-esp"].includes(name));
}

async function backupOf(image: string) {
  const file = join(scratch(), "backup");
  await ok("backup", "-r", image, file);
  return file;
}

async function expectToResumeFrom(image: string, pool = image, sectorSize?: number) {
  const device = `UUID=${partitionsOf(image, sectorSize).find(({ kind }) => kind === "swap")?.uuid}`;
  expect(await readIn(pool, "ROOT/first", RESUME)).toBe(`RESUME=${device}\n`);
  expect((await ok("beadm", "-r", pool, "list", "-H", "-o", "kargs")).stdout).toBe(`resume=${device}\n`);
}

test.each([512, 4096])(
  "with %i-byte sectors, a restored disk has the original's layout, under new ids",
  async (sector) => {
    const image = await installed({ swap: "300M", dump: "260M", bootPoolSize: "200M" }, sector);
    const fstab = await readIn(image, "ROOT/first", "etc/fstab");
    await writeIn(image, "ROOT/first", { "etc/fstab": fstab.replace(/( \/home \S+ \S+)/, "$1,nosuid") });
    const disk = blank(SIZE);
    await ok("restore", await backupOf(image), disk, "--yes");

    expect(shapeOf(disk, sector)).toEqual(shapeOf(image, sector));
    expect(await fstabOf([disk], sector)).toEqual(["gharial-swap", "gharial-dump"]);
    expect(await readIn(disk, "ROOT/first", "etc/fstab")).toMatch(/ \/home .*nosuid/);
    await expectToResumeFrom(disk, disk, sector);
    const ids = (one: string) =>
      partitionsOf(one, sector).flatMap(({ partuuid, uuid }) => [partuuid, uuid ?? partuuid]);
    expect(ids(disk).filter((id) => ids(image).includes(id))).toEqual([]);
  },
);

test("a disk without room for swap gets none, and a system that does not wait for it", async () => {
  const disk = blank(900);
  const backup = await backupOf(await installed({ swap: "700M", bootPoolSize: "200M" }));
  expect((await ok("restore", backup, disk, "--yes")).stderr).toContain("no room for the swap partition of 700");
  expect([await fstabOf([disk]), await readIn(disk, "ROOT/first", RESUME)]).toEqual([[], "RESUME=none\n"]);
  expect(loaderView(disk).default.line).toContain("noresume");
});

test("a backup that does not record its layout gets an install's swap on a disk", async () => {
  const file = await backupOf(await installed({ swap: "300M", dump: "260M" }));
  // Its headers, as release 0.1.0 wrote them.
  const older = (line: string) => {
    const { disks, reserves, framing, sha256, ...header } = JSON.parse(line);
    return JSON.stringify({ ...header, format: 1 });
  };
  writeFileSync(file, readFileSync(file, "latin1").replace(/\{"gharial":.*/g, older), "latin1");
  const disk = blank(16_000);
  {
    using loop = await attachLoop(disk, { offset: 0, size: 16_000 * MiB });
    await ok("restore", file, loop.path, "--yes");
  }
  expect(await fstabOf([disk])).toEqual(["gharial-swap"]);
  await expectToResumeFrom(disk);
});

test("each disk that joins a mirror gets swap, and the system forgets the swap of a disk that has left", async () => {
  const [a, b, c] = [await installed({ swap: "300M", bootPoolSize: "200M" }), blank(SIZE), blank(SIZE)];
  await ok("mirror", "-r", a, "attach", b, "--yes");
  expect([shapeOf(b), await fstabOf([a, b])]).toEqual([shapeOf(a), ["gharial-swap", "gharial-swap"]]);

  const restored = blank(SIZE);
  await ok("restore", await backupOf(`${b},${a}`), restored, "--yes");
  expect([shapeOf(restored), await fstabOf([restored])]).toEqual([shapeOf(a), ["gharial-swap"]]);
  await expectToResumeFrom(restored);

  await ok("mirror", "-r", `${b},missing`, "replace", c, "--yes");
  expect([shapeOf(c), await fstabOf([b, c])]).toEqual([shapeOf(a), ["gharial-swap", "gharial-swap"]]);
  await expectToResumeFrom(c, `${b},${c}`);
});

test("a boot environment that is copied to another system uses that system's swap", async () => {
  const [source, target] = [await installed({ swap: "300M", dump: "260M" }), await installed({ swap: "280M" })];
  await ok("beadm", "-r", source, "create", "-p", target, "-a", "arrived");
  await ok("beadm", "-r", target, "destroy", "-F", "first");
  await ok("beadm", "-r", target, "rename", "arrived", "first");
  expect(await fstabOf([target])).toEqual(["gharial-swap"]);
  await expectToResumeFrom(target);
});
