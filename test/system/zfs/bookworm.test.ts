// Debian 12 has OpenZFS 2.1, which knows fewer features than the helper guest's and cannot hold an overlay.
import { truncateSync } from "node:fs";
import { beforeEach, expect, test } from "vitest";
import { GiB } from "../../../src/base/size.js";
import { scratch, skipUnlessRoot } from "../../support/commands.js";
import { sh } from "../../support/guest.js";
import { copyImage, installedImage } from "../../support/images.js";
import { addCheck, nextBoot, powerOn, restart, statusOf, waitUntilUp } from "../../support/machine.js";
import { LONG, update, zfsManifest } from "./machine.js";

beforeEach(skipUnlessRoot);

test(
  "Debian 12 boots from ZFS, updates, falls back from a failed trial and rolls back",
  async () => {
    const image = copyImage(await installedImage("zfs-bookworm", zfsManifest("bookworm")), scratch());
    truncateSync(image, 10 * GiB);
    await using guest = powerOn(image);
    expect.soft(await waitUntilUp(guest)).toBe("running");
    expect(await sh(guest, "cat /sys/module/zfs/version; findmnt -no SOURCE /")).toMatch(
      /^2\.1\..*\nrpool\/ROOT\/debian$/,
    );
    expect.soft(Number(await sh(guest, "zpool list -Hpo size rpool"))).toBeGreaterThan(8.5 * GiB);

    await sh(guest, update("echo new >/etc/note; echo held >/home/note"));
    await sh(guest, "test ! -e /home/note; echo late >/etc/late; echo row >/var/opt/table");
    expect(await restart(guest)).toEqual({ name: "debian-1", onTrial: true });
    expect.soft(await waitUntilUp(guest)).toBe("running");
    expect(await sh(guest, "cat /etc/note /home/note /etc/late /var/opt/table")).toBe("new\nheld\nlate\nrow");
    expect(await sh(guest, "zpool list -Ho bootfs")).toBe("rpool/ROOT/debian-1");

    await sh(guest, update(addCheck("shop", "false")));
    expect(await restart(guest)).toEqual({ name: "debian-2", onTrial: true });
    expect(await nextBoot(guest)).toEqual({ name: "debian-1", onTrial: false });
    expect.soft(await waitUntilUp(guest)).toBe("running");
    expect((await statusOf(guest)).trial).toMatchObject({ name: "debian-2", state: "failed" });

    await sh(guest, "beadm destroy -F debian-2; echo later >>/var/opt/table; gharial rollback");
    expect(await restart(guest)).toMatchObject({ onTrial: true });
    expect.soft(await waitUntilUp(guest)).toBe("running");
    expect(await sh(guest, "test ! -e /etc/note; cat /var/opt/table; zpool status -x")).toBe(
      "row\nlater\nall pools are healthy",
    );
  },
  LONG,
);
