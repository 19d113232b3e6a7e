import { readFileSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { GiB } from "../../../src/base/size.js";
import { bin, gharial, scratch, skipUnlessRoot } from "../../support/commands.js";
import { buildDeb } from "../../support/debs.js";
import { sh } from "../../support/guest.js";
import { makeSystemImage } from "../../support/pools.js";
import { addCheck, nextBoot, powerOn, restart, statusOf, waitUntilUp } from "../../support/machine.js";
import { LONG, update, zfsImage } from "./machine.js";

beforeEach(skipUnlessRoot);

/** Shell commands that leave a package in `/opt`, whose script adds to its data. */
function shop(version: string) {
  const postinst = `#!/bin/sh -e\nmkdir -p /var/lib/shop; echo format ${version} >>/var/lib/shop/table\n`;
  const deb = buildDeb(scratch(), "shop", { version, files: { "DEBIAN/postinst": postinst } });
  return `echo ${readFileSync(deb).toString("base64")} | base64 -d >/opt/shop.deb`;
}

test(
  "an image boots under BIOS, updates, rolls back on the second try, and loses its first system",
  async () => {
    const image = await zfsImage();
    truncateSync(image, 10 * GiB);
    await using guest = powerOn(image);
    expect.soft(await waitUntilUp(guest)).toBe("running");
    expect(guest.transcript).not.toContain("taking it back");
    expect
      .soft(await sh(guest, "zfs list -Ho name,canmount,mountpoint,mounted -r rpool/ROOT rpool/shared/home"))
      .toBe(
        [
          "rpool/ROOT\toff\tnone\tno",
          "rpool/ROOT/debian\tnoauto\t/\tyes",
          "rpool/ROOT/debian/var\toff\t/var\tno",
          "rpool/ROOT/debian/var/opt\tnoauto\t/var/opt\tyes",
          "rpool/shared/home\tnoauto\t/home\tyes",
        ].join("\n"),
      );
    const uuid = await sh(guest, "zfs get -Ho value org.opensolaris.libbe:uuid rpool/ROOT/debian");
    expect.soft(await sh(guest, "beadm list -H")).toMatch(new RegExp(`^debian;${uuid};NR;/;`));
    expect(Number(await sh(guest, "zpool list -Hpo size rpool"))).toBeGreaterThan(8.5 * GiB);
    expect.soft(await sh(guest, "dkms status; stat -c %a /root /var/tmp")).toMatch(/^zfs.*: installed\n700\n1777$/);

    const withoutModule = await guest.run(update("rm /lib/modules/*/updates/dkms/zfs.ko*"));
    expect(withoutModule).toMatchObject({ status: 1, output: expect.stringContaining("ZFS module was not built") });

    await sh(guest, `${shop("1")}; dpkg -i /opt/shop.deb; ${shop("2")}`);
    await sh(guest, update("dpkg -i /opt/shop.deb; echo new >/var/opt/note; echo held >/home/note"));
    await sh(guest, "echo late >/etc/late; echo row 1 >>/var/lib/shop/table; ln /var/lib/shop/table /orders");
    expect(await restart(guest)).toEqual({ name: "debian-1", onTrial: true });
    expect.soft(await waitUntilUp(guest)).toBe("running");
    expect
      .soft(await sh(guest, "cat /var/opt/note /home/note /etc/late /orders"))
      .toBe("new\nheld\nlate\nformat 1\nrow 1\nformat 2");
    expect
      .soft(await sh(guest, "zpool list -Ho bootfs; zfs list -Hro origin rpool/ROOT/debian-1"))
      .toBe("rpool/ROOT/debian-1\n-\n-\n-");

    // A rollback whose first try fails.
    await sh(
      guest,
      `${addCheck("shop", "echo trial >>/orders; test ! -e /home/fail")}; touch /home/fail; gharial rollback`,
    );
    expect(await restart(guest)).toEqual({ name: "debian-2", onTrial: true });
    expect(await nextBoot(guest)).toEqual({ name: "debian-1", onTrial: false });
    expect.soft(await waitUntilUp(guest)).toBe("running");
    expect((await statusOf(guest)).trial).toMatchObject({ name: "debian-2", state: "failed" });

    await sh(guest, "rm /home/fail; echo row 2 >>/orders; beadm activate -t debian-2");
    expect(await restart(guest)).toEqual({ name: "debian-2", onTrial: true });
    expect.soft(await waitUntilUp(guest)).toBe("running");
    expect
      .soft(await sh(guest, "dpkg-query -W shop; cat /etc/late; tail -n 3 /var/lib/shop/table"))
      .toBe("shop\t1\nlate\nformat 2\nrow 2\ntrial");
    expect.soft(await sh(guest, "beadm exec debian-2-kept-1 -- tail -n 2 /orders")).toBe("format 2\ntrial");

    await sh(guest, "beadm destroy -F debian debian-1 debian-2-kept-1");
    expect
      .soft(await sh(guest, "zfs list -Ho name -d 1 rpool/ROOT; zpool status -x"))
      .toBe("rpool/ROOT\nrpool/ROOT/debian-2\nall pools are healthy");
  },
  LONG,
);

test(
  "a system restored from a backup mends an image, which then boots under UEFI beside another pool of its name",
  async () => {
    const [rescuer, patient] = [await makeRescuer(), await zfsImage()];
    const other = await makeSystemImage(join(scratch(), "other.img"), { type: "zfs" });
    {
      await using guest = powerOn(rescuer, { disks: [rescuer, patient] });
      await waitUntilUp(guest);
      await sh(guest, "beadm -r /dev/vdb mount debian /a; echo mended >/a/etc/motd; beadm -r /dev/vdb unmount debian");
      expect.soft(await sh(guest, "zpool list -Ho name")).toBe("rpool");
      // As someone would who knows only ZFS, and then pulls the plug.
      await sh(guest, "zpool import -N -t -d /dev/vdb4 rpool visited");
    }
    const refused = await bin("beadm", ["-r", patient, "list"]);
    expect(refused).toMatchObject({ status: 1, stderr: expect.stringMatching(/another host.*another system/s) });

    await using guest = powerOn(patient, { disks: [patient, other], firmware: "uefi" });
    expect.soft(await waitUntilUp(guest)).toBe("running");
    expect.soft(await sh(guest, "cat /etc/motd; zpool list -Ho name")).toBe("mended\nrpool");

    await sh(guest, "echo integrity >/sys/kernel/security/lockdown");
    expect((await guest.run("beadm create -a unsigned")).output).toMatch(/Secure Boot would refuse.*not signed/s);
  },
  LONG,
);

/** The same system in a pool of its own, by way of a backup. */
async function makeRescuer() {
  const [file, disk] = [join(scratch(), "backup"), join(scratch(), "restored.img")];
  writeFileSync(disk, "");
  truncateSync(disk, 4 * GiB);
  for (const args of [
    ["backup", "-r", await zfsImage(), file],
    ["restore", file, disk, "--yes"],
  ]) {
    const { status, stderr } = await gharial(args);
    expect(status, stderr).toBe(0);
  }
  return disk;
}
