// The procedures of docs/recovery.md on btrfs. test/system/zfs has them on ZFS.
import { appendFileSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { gharial, scratch, skipUnlessRoot } from "../../support/commands.js";
import { sh } from "../../support/guest.js";
import { blank } from "../../support/pools.js";
import { copyImage, installedImage, smallManifest } from "../../support/images.js";
import { onImage, powerOn, prepare, waitUntilUp } from "../../support/machine.js";

beforeEach(skipUnlessRoot);

test("a system that was mended from outside and backed up boots from a blank disk, with swap", async () => {
  const [disk, folder] = [blank(4096), scratch()];
  const image = copyImage(await installedImage("with-swap", { ...smallManifest(), target: { swap: "300M" } }), folder);
  // The initramfs then has the original's swap partition built in.
  const resume = "echo RESUME=$(grep -o '^PARTUUID=[^ ]* none swap' /etc/fstab | cut -d' ' -f1)";
  await prepare(image, `${resume} >/etc/initramfs-tools/conf.d/resume`);
  await onImage(image, "bootadm", "update-archive");
  await onImage(image, "beadm", "mount", "debian", join(folder, "a"));
  appendFileSync(join(folder, "a/etc/motd"), "mended\n");
  await onImage(image, "beadm", "unmount", "debian");
  await prepare(image, "echo mine >/home/note");
  await onImage(image, "backup", join(folder, "backup"));
  const { status, stderr } = await gharial(["restore", join(folder, "backup"), disk, "--yes"]);
  expect(status, stderr).toBe(0);

  await using guest = powerOn(disk);
  expect(await waitUntilUp(guest)).toBe("running");
  expect(await sh(guest, "tail -n 1 /etc/motd; cat /home/note; beadm list -H -o name,flags")).toBe(
    "mended\nmine\ndebian;NR",
  );
  expect(await sh(guest, "swapon --noheadings --show=NAME")).toBe("/dev/vda4");
  expect(guest.transcript).not.toContain("suspend/resume device");
});
