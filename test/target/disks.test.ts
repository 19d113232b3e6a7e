import { spawn } from "node:child_process";
import { once } from "node:events";
import { fsyncSync, mkdtempSync, rmSync, symlinkSync, writeFileSync, writeSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test } from "vitest";
import { withOpen } from "../../src/base/files.js";
import { install } from "../../src/library/install.js";
import { binPath, gharial, scratch, skipUnlessRoot, tool } from "../support/commands.js";
import { writeTree } from "../support/debs.js";
import { standInDisk } from "../support/disks.js";
import { standInMirror } from "../support/mirror.js";
import { lvmLabel, zfsLabels } from "../support/signatures.js";

let archive: string;
let mirror: Awaited<ReturnType<typeof standInMirror>>;

beforeEach(skipUnlessRoot);

beforeAll(async () => {
  archive = mkdtempSync(join(tmpdir(), "gharial-test-"));
  mirror = await standInMirror(archive);
});

afterAll(() => {
  mirror[Symbol.dispose]();
  rmSync(archive, { recursive: true });
});

/** Installs as far as the stand-in mirror allows: partitions and pools, and no software. */
function project(target = {}) {
  const folder = scratch();
  const manifest = join(folder, "m.yaml");
  const software = [{ type: "deb", mirror: `http://${mirror.address}`, mirrorKey: mirror.keyFile }];
  writeFileSync(manifest, JSON.stringify({ name: "a", target: { swap: "off", ...target }, software }));
  const env = { GHARIAL_CACHE: join(archive, "cache"), XDG_STATE_HOME: folder };
  const run = (disks: { path: string }[], args: string[], input?: string) => {
    const named = disks.flatMap(({ path }) => ["--disk", path]);
    return gharial(["install", manifest, ...named, "--pause-before", "transfer", ...args], { env, input });
  };
  return { manifest, env, run };
}

const discovered = async (...paths: string[]) => JSON.parse((await gharial(["disks", "--json", ...paths])).stdout);

const signatures = (disk, number: number) =>
  disk.onPartition(number, "wipefs --noheadings --output TYPE $1 | sort -u").trim();

/** Two foreign partitions with free space between them. */
function sharedDisk() {
  const disk = standInDisk({
    table: 'label: gpt\nstart=1MiB, size=64MiB, type=U\nstart=4000MiB, size=64MiB, name="theirs"',
  });
  const root = writeTree(scratch(), { "etc/os-release": 'PRETTY_NAME="Other Linux 1"\n' });
  disk.onPartition(1, "mkfs.vfat $1; mmd -i $1 ::EFI ::EFI/other");
  disk.onPartition(2, `mkfs.ext4 -q -L other -d ${root} $1`);
  return disk;
}

describe("discovery", () => {
  test("finds partitions, gaps, file systems and other systems, and replays no journal", async () => {
    const disk = sharedDisk();
    disk.onPartition(2, "debugfs -w -R 'feature needs_recovery' $1");
    const writes = disk.writes();
    const [found] = (await discovered(disk.path)).disks;
    expect(found).toMatchObject({
      kind: "loop",
      size: 2 ** 32,
      sectorSize: 512,
      table: { type: "gpt" },
      partitions: [
        { number: 1, content: { type: "vfat", system: "loaders of other", free: expect.any(Number) } },
        {
          number: 2,
          name: "theirs",
          uuid: disk.partitions()[1].uuid.toLowerCase(),
          content: { label: "other", system: "Other Linux 1" },
        },
      ],
      gaps: [{ offset: 65 * 2 ** 20, size: 3935 * 2 ** 20 }, { offset: 4064 * 2 ** 20 }],
    });
    expect((await gharial(["disks", disk.path])).stdout).toMatch(
      /2 +64 MiB +at 3\.9 GiB +theirs +ext4 "other", Other Linux 1/,
    );
    expect(disk.writes()).toBe(writes);
  });

  test("finds a ZFS pool's boot environments in the boot pool, also where swap lies between the two", async () => {
    const names = ["boot", "swap", "root"].map((name) => `size=128MiB, name="gharial-${name}"`);
    const disk = standInDisk({ table: ["label: gpt", ...names].join("\n") });
    const menu = { "grub/grubenv": "gharial_menu=a\n", "grub/menu-a.cfg": "linux root=ZFS=rpool/ROOT/first quiet\n" };
    disk.onPartition(1, `mkfs.ext4 -q -d ${writeTree(scratch(), menu)} $1`);
    const { offset, size } = disk.extent(3);
    withOpen(disk.path, "r+", (fd) => {
      for (const [at, bytes] of zfsLabels()) writeSync(fd, bytes, 0, bytes.length, offset + (at < 0 ? size + at : at));
      fsyncSync(fd);
    });
    expect((await discovered(disk.path)).disks[0].partitions[2].content).toMatchObject({ environments: ["first"] });
  });

  test("reads an MBR with logical partitions, and 4096-byte sectors", async () => {
    const mbr = standInDisk({ table: "label: dos\n,100M\n,,E\n,100M\n,100M,S" });
    const large = standInDisk({ sectorSize: 4096, table: "label: gpt\n,100M" });
    const [first, second] = (await discovered(mbr.path, large.path)).disks;
    expect(first.partitions.map(({ number, kind, type }) => `${number} ${kind} ${type}`)).toEqual([
      "1 primary 0x83",
      "2 extended 0x05",
      "5 logical 0x83",
      "6 logical 0x82",
    ]);
    expect(second).toMatchObject({ sectorSize: 4096, partitions: [{ offset: 2 ** 20, size: 100 * 2 ** 20 }] });
  });

  test("says why a disk is in use, and an install refuses it", async () => {
    const [mounted, ofGuest] = [standInDisk({ size: "3G" }), standInDisk({ size: "3G" })];
    tool("mkfs.ext4", "-q", mounted.path);
    const inNamespace = ["--mount", "sh", "-c", 'mount "$0" /mnt && "$@"', mounted.path, process.execPath];
    expect(tool("unshare", ...inNamespace, binPath("gharial"), "disks", mounted.path)).toContain(
      "in use: mounted on /mnt",
    );

    const args = ["-S", "-nodefaults", "-display", "none", "-drive", `file=${ofGuest.path},format=raw`];
    const guest = spawn("qemu-system-x86_64", args);
    onTestFinished(async () => void (guest.kill() && (await once(guest, "exit"))));
    const reasons = async () => (await discovered(ofGuest.path)).disks[0].uses.map(({ reason }) => reason);
    await expect.poll(reasons, { timeout: 60_000 }).toEqual(["virtual-machine"]);
    const { status, stderr } = await project().run([ofGuest], ["--wipe", "--yes"]);
    expect([status, stderr]).toEqual([
      1,
      expect.stringContaining("is refused: it is in use: a disk of the virtual machine"),
    ]);
  });
});

describe("installing onto a disk", () => {
  test("takes the free space, reuses the ESP, and leaves the other partitions as they were", async () => {
    const disk = sharedDisk();
    const [entries, hashes] = [disk.partitions(), [1, 2].map(disk.hashOf)];
    const { run } = project({ swap: "64M" });
    const { status, stderr } = await run([disk], [], "yes\n");
    expect(status, stderr).toBe(0);
    expect(stderr).toMatch(
      /Before:\n +kept +1 .*vfat.*\n +kept +2 .*Other Linux 1\n[^]*new +6 .*root pool rpool[^]*Nothing is destroyed/,
    );
    expect(disk.partitions().slice(0, 2)).toEqual(entries);
    expect([1, 2].map(disk.hashOf)).toEqual(hashes);
    expect([3, 4, 5, 6].map((number) => signatures(disk, number))).toEqual(["", "ext4", "swap", "btrfs"]);
    expect((await discovered(disk.path)).pools).toMatchObject([{ name: "rpool", ours: true, environments: ["a"] }]);

    const table = disk.partitions();
    expect(await run([disk], ["--resume"])).toMatchObject({ status: 0 });
    expect(await run([disk], ["--yes"])).toMatchObject({
      status: 2,
      stderr: expect.stringMatching(/left from an install that did not finish.*--resume/),
    });
    expect(disk.partitions()).toEqual(table);
  });

  test.each([
    ["LVM2_member", lvmLabel()],
    ["zfs_member", zfsLabels()],
  ])("clears a former %s from both ends of a partition", async (type, patches) => {
    const disk = standInDisk({ table: "label: gpt\n,2G\n,1G" });
    const { offset, size } = disk.extent(2);
    withOpen(disk.path, "r+", (fd) => {
      for (const [at, bytes] of patches) writeSync(fd, bytes, 0, bytes.length, offset + (at < 0 ? size + at : at));
      fsyncSync(fd);
    });
    expect(signatures(disk, 2)).toBe(type);
    const partitions = ["rpool", "data"].map((pool, index) => ({ number: index + 1, action: "reuse", pool }));
    const { run } = project({ disks: [{ partitions }], pools: [{ root: true }, { name: "data" }] });
    expect(await run([disk], [], "yes\n")).toMatchObject({ status: 0 });
    expect(signatures(disk, 2)).toBe("btrfs");
  });

  test("takes a disk by a link to it, such as those in /dev/disk/by-id", async () => {
    const [disk, path] = [standInDisk(), join(scratch(), "ata-MODEL_SERIAL")];
    symlinkSync(disk.path, path);
    expect(await project().run([{ path }], [], "yes\n")).toMatchObject({ status: 0 });
    expect(signatures(disk, disk.partitions().length)).toBe("btrfs");
  });

  test("uses two of four partitions, clears their old signatures, and keeps the two others", async () => {
    const disk = standInDisk({ table: "label: gpt\n,16M\n,2G\n,16M\n,1G" });
    for (const number of [1, 3]) disk.onPartition(number, "head -c 16M /dev/urandom >$1");
    // An md superblock near the end, and LUKS's two headers, beside a file system.
    const stale = String.raw`mkfs.ext4 -q $1
      put() { printf "$2" | dd of=$1 bs=1 seek=$3 conv=notrunc status=none; }
      put $1 'LUKS\272\276\0\2' 0; put $1 'SKUL\272\276\0\2' 4194304
      put $1 '\374\116\053\251' $(($(blockdev --getsize64 $1) - 65536))`;
    for (const number of [2, 4]) disk.onPartition(number, stale);
    const kept = () => [1, 3].map((number) => [disk.partitions()[number - 1], disk.hashOf(number)]);
    const before = kept();
    const partitions = [
      { number: 2, action: "reuse", pool: "rpool" },
      { number: 4, action: "reuse", pool: "data" },
    ];
    const { run } = project({ disks: [{ partitions }], pools: [{ root: true }, { name: "data" }] });
    const { status, stderr } = await run([disk], [], "yes\n");
    expect(status, stderr).toBe(0);
    expect(stderr).toContain(`DATA WILL BE DESTROYED on ${disk.path}`);
    expect(kept()).toEqual(before);
    expect([2, 4].map((number) => signatures(disk, number))).toEqual(["btrfs", "btrfs"]);
  });

  test("adds logical partitions to an MBR, and keeps those that it has", async () => {
    const disk = standInDisk({ table: "label: dos\n,16M\n,16M\n,16M\n,,E\n,16M" });
    disk.onPartition(5, "head -c 16M /dev/urandom >$1");
    const [entries, hash] = [disk.partitions(), disk.hashOf(5)];
    const { status, stderr } = await project().run([disk], ["--yes"]);
    expect(status, stderr).toBe(0);
    expect([disk.partitions().slice(0, 5), disk.hashOf(5)]).toEqual([entries, hash]);
    expect([6, 7].map((number) => signatures(disk, number))).toEqual(["ext4", "btrfs"]);
  });

  test("makes the datasets of an XML manifest whose mount point is none or legacy, and deletes one later", async () => {
    const disks = [1, 2].map(() => standInDisk({ size: "2G" }));
    const tank = {
      name: "tank",
      mountpoint: "legacy",
      datasets: [{ name: "vm" }, { name: "spare", mountpoint: "none" }],
    };
    const target = { pools: [{ root: true }, tank], disks: [{ pool: "rpool" }, { pool: "tank" }] };
    const { manifest, run } = project(target);
    const xml = (await gharial(["convert", manifest, "--to", "xml"])).stdout;
    expect(xml).toMatch(/<zpool name="tank" mountpoint="legacy">.*<filesystem name="spare" mountpoint="none"/s);
    writeFileSync(manifest, xml);
    const subvolumes = () =>
      disks[1]
        .onPartition(1, "btrfs inspect-internal dump-tree -t fs $1 2>&1 || true")
        .match(/(?<=name: )(tank|vm|spare)$/gm);
    const { status, stdout, stderr } = await run(disks, ["--yes"]);
    expect(status, stderr).toBe(0);
    expect(stdout + stderr).toMatch(/tank\/unmounted\/vm +legacy/);
    expect(new Set(subvolumes())).toEqual(new Set(["tank", "vm", "spare"]));

    const old = { ...tank, action: "existing", datasets: [{ name: "vm", action: "delete" }] };
    const again = await project({ pools: [{ root: true }, old], disks: [{ pool: "rpool" }] }).run(
      [standInDisk({ size: "2G" }), disks[1]],
      ["--yes"],
    );
    expect(again.status, again.stderr).toBe(0);
    expect(again.stdout + again.stderr).toMatch(/tank\/unmounted\/vm +legacy +DESTROYED/);
    expect(new Set(subvolumes())).toEqual(new Set(["tank", "spare"]));
  });

  test("makes a mirror of two disks, and a striped pool for data of two more", async () => {
    const disks = [1, 2, 3, 4].map(() => standInDisk({ size: "2G" }));
    const pools = [{ root: true }, { name: "data", vdevs: [{ name: "v", redundancy: "none" }] }];
    const target = { pools, disks: ["rpool", "rpool", "data", "data"].map((pool) => ({ pool })) };
    const { status, stderr } = await project(target).run(disks, ["--yes"]);
    expect(status, stderr).toBe(0);
    const profiles = (disk, number) =>
      disk.onPartition(number, "btrfs inspect-internal dump-tree -t chunk $1 2>&1 || true");
    expect(profiles(disks[0], 4)).toContain("DATA|RAID1");
    expect(profiles(disks[2], 1)).not.toMatch(/type DATA\|RAID1/);
    expect((await discovered(...disks.map(({ path }) => path))).pools.map(({ members }) => members.length)).toEqual([
      2, 2,
    ]);
  });

  test.each([
    ["no", "no\n", 1],
    ["only y", "y\n", 1],
    ["nothing", "", 2],
  ])("writes no byte if the answer is %s", async (_, answer, expected) => {
    const disk = sharedDisk();
    const writes = disk.writes();
    const { status, stderr } = await project().run([disk], ["--wipe"], answer);
    expect(stderr).toMatch(/DESTROYED +2 .*Other Linux 1[^]*nothing was written/);
    expect([status, disk.writes()]).toEqual([expected, writes]);
  });

  test("refuses a disk that changed while the user thought it over", async () => {
    const disk = sharedDisk();
    const { manifest, env } = project();
    Object.assign(process.env, env);
    const confirm = () => tool("sfdisk", "--no-tell-kernel", "--delete", disk.path, "2") !== undefined;
    await expect(install(manifest, { disks: [disk.path], confirm })).rejects.toMatchObject({
      cause: { message: `${disk.path} is refused: it changed since the plan` },
    });
    expect(disk.partitions()).toHaveLength(1);
  });

  test("refuses a damaged table, a nearly full ESP and too little room, before any write", async () => {
    const [damaged, crowded, small] = [sharedDisk(), sharedDisk(), standInDisk({ size: "1G" })];
    tool("dd", "if=/dev/zero", `of=${damaged.path}`, "seek=1", "count=1", "conv=fsync");
    crowded.onPartition(1, "head -c 58M /dev/zero | mcopy -i $1 - ::big");
    for (const [disk, message] of [
      [damaged, "the partition table is damaged"],
      [crowded, "the EFI system partition 1 has 5"],
      [small, "the root pool would get"],
    ] as const) {
      const writes = disk.writes();
      expect(await project().run([disk], ["--yes"])).toMatchObject({
        status: 2,
        stderr: expect.stringContaining(message),
      });
      expect(disk.writes()).toBe(writes);
    }
    expect(await project().run([damaged], ["--wipe", "--yes"])).toMatchObject({ status: 0 });
  });

  test("a resume waits for the pool that a stopped install's tools still hold", async () => {
    const [disk, { run }] = [standInDisk(), project()];
    expect((await run([disk], ["--yes"])).status).toBe(0);
    const { offset, size } = disk.extent(disk.partitions().length);
    const script = `mount -o loop,offset=${offset},sizelimit=${size} ${disk.path} "$0"; echo; sleep 3`;
    const holder = spawn("unshare", ["--mount", "sh", "-ec", script, scratch()]);
    await once(holder.stdout, "data");
    expect(await run([disk], ["--resume"])).toMatchObject({ status: 0 });
  });

  test("a resume never formats or wipes a disk that has been put to another use", async () => {
    const disk = standInDisk();
    const [ours, theirs] = [project(), project()];
    expect((await ours.run([disk], ["--yes"])).status).toBe(0);
    expect((await ours.run([disk], ["--wipe"], "no\n")).status).toBe(1);
    expect((await ours.run([disk], ["--resume"])).status).toBe(0);
    expect((await theirs.run([disk], ["--wipe", "--yes"])).status).toBe(0);
    const writes = disk.writes();
    const { status, stderr } = await ours.run([disk], ["--wipe", "--yes", "--resume"]);
    expect([status, stderr, disk.writes()]).toEqual([1, expect.stringContaining("cannot be resumed"), writes]);
  });

  test("an existing pool loses no boot environment, even one that discovery missed", async () => {
    const disk = standInDisk();
    expect((await project().run([disk], ["--yes"])).status).toBe(0);
    const { manifest, env } = project({ pools: [{ action: "existing" }] });
    const blind = writeTree(scratch(), { "grub-fstest": "#!/bin/sh\nexit 1\n" });
    const options = { env: { ...env, PATH: `${blind}:${process.env.PATH}` } };
    const { status, stderr } = await gharial(["install", manifest, "--disk", disk.path, "--yes"], options);
    expect([status, stderr]).toEqual([1, expect.stringContaining("already has a boot environment a")]);
  });

  test("deletes an extended partition with its logical ones, and --wipe does not override preserve", async () => {
    const disk = standInDisk({ table: "label: dos\n,16M\n,,E\n,16M\n,16M" });
    const partitions = [
      { number: 1, action: "preserve" },
      ...[2, 5, 6].map((number) => ({ number, action: "delete" })),
    ];
    const { run } = project({ disks: [{ partitions }] });
    expect((await run([disk], ["--wipe", "--yes"])).stderr).toContain("a wipe leaves no partition to preserve");
    const { status, stderr } = await run([disk], ["--yes"]);
    expect(status, stderr).toBe(0);
    expect(disk.partitions().map(({ type }) => type)).toEqual(["83", "be", "bf"]);
  });

  test("makes an image for 4096-byte sectors", async () => {
    const image = join(scratch(), "a.img");
    const { status, stderr } = await project().run([], ["--image", image, "--sector-size", "4096"]);
    expect(status, stderr).toBe(0);
    expect(tool("fdisk", "--sector-size", "4096", "--list", `${image}.gharial-draft`)).toMatch(/260M EFI System/);
  });
});
