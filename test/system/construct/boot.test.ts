import { readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { GiB } from "../../../src/base/size.js";
import { scratch, skipUnlessRoot, tool } from "../../support/commands.js";
import { bootGuest, Guest, sh } from "../../support/guest.js";
import { serveFolder } from "../../support/http.js";
import { builtOutputs, EVERYTHING } from "./built.js";
import { blank } from "../../support/pools.js";
import { zfsManifest } from "../zfs/machine.js";

beforeEach(skipUnlessRoot);

const STATE = "systemctl is-system-running --wait || systemctl --failed";
const OUTCOME = /The system is installed|gharial unattended: (?!warning).*\n|install\.yaml:\d+.*\n/;
const FIRMWARES = {
  BIOS: { firmware: "bios" },
  UEFI: { firmware: "uefi" },
  "Secure Boot": { secureBoot: true },
} as const;

/** The cloud kernel has no USB. */
const WITH_USB = { name: "stick", software: [{ type: "deb" }], boot: { timeout: 0 }, outputs: ["iso"] };

const asStick = (iso: string) => [
  ...["-drive", `if=none,id=stick,format=raw,readonly=on,file=${iso}`],
  ...["-device", "qemu-xhci", "-device", "usb-storage,drive=stick,bootindex=0"],
];

test.each(Object.keys(FIRMWARES).flatMap((firmware) => ["disc", "stick"].map((medium) => [medium, firmware])))(
  "the ISO boots as a %s under %s",
  async (medium, firmware) => {
    const iso = join(await builtOutputs("stick", WITH_USB), "stick.iso");
    const drive = medium === "disc" ? { disks: [iso] } : { disks: [], extraArguments: asStick(iso) };
    await using guest = await bootGuest({ ...drive, ...FIRMWARES[firmware] });
    expect((await guest.run(STATE)).output).toBe("running");
    await sh(guest, "timeout 60 sh -c 'until grep -q Welcome /dev/vcs1; do sleep 1; done'");
    await sh(
      guest,
      "kill -INT $(grep -la 'gharial.install' /proc/[0-9]*/cmdline | cut -d/ -f3); timeout 60 sh -c 'until grep -q root@stick /dev/vcs1; do sleep 1; done'",
    );
    expect(
      await sh(guest, "findmnt -no FSTYPE /; grep -c root@stick /dev/vcs1; mokutil --sb-state 2>&1 || true"),
    ).toMatch(firmware === "Secure Boot" ? /^overlay\n1\nSecureBoot enabled$/ : /^overlay\n1\n(?!SecureBoot enabled)/);
  },
);

test("the ISO installs itself onto NVMe, offline and unattended, and the disk boots with nothing of the live system", async () => {
  const wanted = {
    ...{ name: "shop", software: [{ type: "live" }], target: { swap: "off" }, boot: { timeout: 0 } },
    system: { hostname: "shop", users: [{ name: "ann" }], autologin: "ann" },
  };
  const manifest = { ...EVERYTHING, outputs: ["iso"], build: { install: "wanted.yaml" } };
  const iso = join(await builtOutputs("unattended", manifest, { "wanted.yaml": JSON.stringify(wanted) }), "box.iso");
  const disk = join(scratch(), "disk.img");
  tool("truncate", "--size=4G", disk);
  {
    await using guest = new Guest({ disks: [iso, disk], bus: "nvme" });
    const [said] = await guest.waitFor(OUTCOME, 900_000);
    expect(said).toBe("The system is installed");
    await guest.waitFor(/reboot: Power down/);
  }
  await using guest = new Guest({ disks: [disk], firmware: "uefi" });
  await guest.waitFor(/ann@shop:~\$ /);
  guest.send("echo $(systemctl is-system-running --wait; cat /etc/site.conf; ls /home /etc/gharial)-end\n");
  expect((await guest.waitFor(/\n(\w.*)-end\n/))[1]).toBe("running public /etc/gharial: update.conf /home: ann");
}, 1_800_000);

test("an ISO with ZFS installs itself onto it, offline and with 2 GB", async () => {
  const { software, target } = zfsManifest();
  const wanted = {
    name: "shop",
    software: [{ type: "live" }],
    target: { swap: "off", pools: [{ type: "zfs" }] },
    boot: { timeout: 0 },
    system: { autologin: "root" },
  };
  const manifest = {
    name: "box",
    software,
    target,
    boot: { timeout: 0 },
    outputs: ["iso"],
    build: { install: "wanted.yaml" },
  };
  const iso = join(await builtOutputs("zfs", manifest, { "wanted.yaml": JSON.stringify(wanted) }), "box.iso");
  const disk = blank(6000);
  {
    await using guest = new Guest({ disks: [iso, disk], memory: 2 * GiB });
    expect((await guest.waitFor(OUTCOME, 1_800_000))[0]).toBe("The system is installed");
    await guest.waitFor(/reboot: Power down/);
  }
  await using guest = await bootGuest({ disks: [disk] });
  expect((await guest.run(STATE)).output).toBe("running");
  expect(await sh(guest, "findmnt -no SOURCE,FSTYPE /; zpool status -x")).toBe(
    "rpool/ROOT/shop zfs\nall pools are healthy",
  );
}, 3_600_000);

test("the files for a network boot fetch their root image, and beadm reaches a disk from there", async () => {
  const out = await builtOutputs("everything", EVERYTHING);
  using server = await serveFolder(join(out, "netboot"));
  const sum = /^(\w+) +netboot\/root/m.exec(readFileSync(join(out, "SHA256SUMS"), "utf8"))[1];
  const line = `console=ttyS0 gharial.root=http://10.0.2.100/root.squashfs gharial.root-sha256=${sum}`;
  const forward = `guestfwd=tcp:10.0.2.100:80-cmd:nc -N ${server.address.replace(":", " ")}`;
  await using guest = await bootGuest({
    ...{ disks: [], memory: 2 * GiB },
    extraArguments: [
      ...["-drive", `if=virtio,format=raw,snapshot=on,file=${join(out, "box.img")}`],
      ...["-kernel", join(out, "netboot/vmlinuz"), "-initrd", join(out, "netboot/initrd.img"), "-append", line],
      ...["-netdev", `user,id=lan,restrict=on,${forward}`, "-device", "virtio-net-pci,netdev=lan,romfile="],
    ],
  });
  expect((await guest.run(STATE)).output).toBe("running");
  expect(await sh(guest, "beadm -r /dev/vda create spare; beadm -r /dev/vda list -H -o name")).toMatch(/box\nspare$/);
});

test("the qcow2 boots", async () => {
  const out = await builtOutputs("everything", EVERYTHING);
  await using guest = await bootGuest({ disks: [join(out, "box.qcow2")], ephemeral: true });
  expect((await guest.run(STATE)).output).toBe("running");
  expect(await sh(guest, "hostname; ls -A / | grep -c gharial || true")).toBe("canary-host\n0");
});
