import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { bin, gharial, scratch, skipUnlessRoot, tool } from "../support/commands.js";
import { standInDisk } from "../support/disks.js";
import { bootGuest, type Guest, sh } from "../support/guest.js";
import { smallManifest } from "../support/images.js";
import { blank } from "../support/pools.js";
import { builtOutputs, INSTALLER } from "./construct/built.js";

beforeEach(skipUnlessRoot);

async function installOnto(disks: { path: string }[], changes: object) {
  const folder = scratch();
  const manifest = join(folder, "m.yaml");
  writeFileSync(manifest, JSON.stringify({ ...smallManifest(), ...changes }));
  const args = ["install", manifest, "--yes", ...disks.flatMap(({ path }) => ["--disk", path])];
  const { status, stderr } = await gharial(args, { env: { XDG_STATE_HOME: folder } });
  expect(status, stderr).toBe(0);
}

const withFile = (path: string, content: string) => ({ autologin: "root", files: [{ path, content }] });

async function expectRunning(guest: Guest, environment: string) {
  expect((await guest.run("systemctl is-system-running --wait || systemctl --failed")).output).toBe("running");
  expect(await sh(guest, "beadm list -H")).toMatch(new RegExp(`^${environment};[^;]+;NR;/;`, "m"));
}

const attach = (file: string, device: string) => ["-drive", `if=none,id=a,format=raw,file=${file}`, "-device", device];

test("a system between two foreign partitions boots from SATA, with swap and a data pool, and leaves them be", async () => {
  const disk = standInDisk({ table: "label: gpt\nstart=1MiB, size=32MiB\nstart=4000MiB, size=32MiB" });
  const data = standInDisk({ size: "1G" });
  for (const number of [1, 2]) disk.onPartition(number, "head -c 32M /dev/urandom >$1");
  const foreign = () => [1, 2].map((number) => [disk.partitions()[number - 1], disk.hashOf(number)]);
  const before = foreign();
  const target = { swap: "128M", disks: [{}, { pool: "tank" }], pools: [{ root: true }, { name: "tank" }] };
  await installOnto([disk, data], { target, system: withFile("/tank/note", "on the data pool") });
  {
    const extraArguments = attach(disk.file, "ide-hd,drive=a,bus=ide.5,serial=SATA1,bootindex=0");
    await using guest = await bootGuest({
      disks: [],
      extraArguments: [...extraArguments, "-drive", `if=virtio,format=raw,file=${data.file}`],
    });
    await expectRunning(guest, "debian");
    expect(await sh(guest, "cat /tank/note; echo; findmnt -no LABEL /tank; swapon --show=NAME --noheadings")).toBe(
      "on the data pool\ntank\n/dev/sda6",
    );
    const { disks } = JSON.parse(await sh(guest, "gharial disks --json"));
    expect(disks[0]).toMatchObject({ name: "sda", kind: "sata", serial: "SATA1", bootMedium: true });
    expect(disks[0].links).toContainEqual(expect.stringContaining("/dev/disk/by-id/ata-"));
    await guest.powerOff();
  }
  tool("blockdev", "--flushbufs", disk.path);
  expect(foreign()).toEqual(before);
});

test("a second install adds a boot environment to a pool on NVMe with 4096-byte sectors, and it boots", async () => {
  const disk = standInDisk({ sectorSize: 4096 });
  await installOnto([disk], { target: { swap: "off" }, system: withFile("/srv/note", "first") });
  const table = disk.partitions();
  const files = [
    { path: "/srv/note", content: "second" },
    { path: "/srv/more", content: "new" },
  ];
  await installOnto([disk], { target: { pools: [{ action: "existing" }] }, system: { autologin: "root", files } });
  expect(disk.partitions()).toEqual(table);
  expect((await bin("beadm", ["-r", disk.path, "list", "-H", "-o", "name,flags"])).stdout).toBe(
    "debian;\ndebian-1;R\n",
  );
  disk.detach();

  const nvme = "nvme,drive=a,serial=NVME1,logical_block_size=4096,physical_block_size=4096,bootindex=0";
  await using guest = await bootGuest({ disks: [], firmware: "uefi", extraArguments: attach(disk.file, nvme) });
  await expectRunning(guest, "debian-1");
  expect(await sh(guest, "cat /srv/note /srv/more /sys/block/nvme0n1/queue/logical_block_size")).toBe("firstnew4096");
  expect(await sh(guest, "ls /boot/efi/EFI")).toContain("gharial");
});

test("an image for 4096-byte sectors boots", async () => {
  const [manifest, image] = ["m.yaml", "a.img"].map((name) => join(scratch(), name));
  writeFileSync(manifest, JSON.stringify(smallManifest()));
  expect(await gharial(["install", manifest, "--image", image, "--sector-size", "4096"])).toMatchObject({ status: 0 });
  await using guest = await bootGuest({ disks: [image] });
  await expectRunning(guest, "debian");
  expect(await sh(guest, "blockdev --getss /dev/vda")).toBe("4096");
});

test("a system in logical partitions of an MBR disk boots", async () => {
  const disk = standInDisk({ table: "label: dos\n,16M\n,16M\n,16M\n,,E\n,16M" });
  await installOnto([disk], { target: { swap: "off" } });
  disk.detach();
  await using guest = await bootGuest({ disks: [disk.file] });
  await expectRunning(guest, "debian");
  expect(await sh(guest, "findmnt -nvo SOURCE /")).toBe("/dev/vda7");
});

test("a kernel crash leaves a dump in its own partition", async () => {
  const disk = standInDisk();
  await installOnto([disk], { target: { swap: "off", dump: "512M" } });
  disk.detach();
  await using guest = await bootGuest({ disks: [disk.file] });
  await expectRunning(guest, "debian");
  expect(await sh(guest, "cat /sys/kernel/kexec_crash_loaded; sync")).toBe("1");
  guest.send("echo c >/proc/sysrq-trigger\n");
  await guest.waitFor(/GNU GRUB/);
  await guest.waitForShell();
  expect(await sh(guest, "findmnt -no LABEL /var/crash; ls /var/crash/*")).toMatch(/^dump\n[^]*dump\.\d+/);
});

test("a disk is partitioned and formatted 50 times while udev is kept busy", async () => {
  const iso = join(await builtOutputs("installer", INSTALLER), "installer.iso");
  await using guest = await bootGuest({ disks: [iso, blank(4096)] });
  const manifest = { name: "again", target: { swap: "64M" }, software: [{ type: "live" }] };
  const { status, output } = await guest.run(
    `set -e; echo '${JSON.stringify(manifest)}' >/run/m.yaml
    systemd-run -q sh -c 'while :; do udevadm trigger --settle --subsystem-match=block; done'
    for round in $(seq 50); do
      gharial install /run/m.yaml --disk /dev/vda --wipe --yes --pause-before transfer --progress none >/dev/null
      echo made
    done`,
    3_600_000,
  );
  expect(status, output).toBe(0);
  expect(output.match(/^made$/gm)).toHaveLength(50);
  expect(await sh(guest, "udevadm settle; lsblk -nro FSTYPE /dev/vda | sort -u | xargs")).toBe("btrfs swap vfat");
}, 3_600_000);
