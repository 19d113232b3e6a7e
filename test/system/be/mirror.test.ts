import { statSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { scratch, skipUnlessRoot } from "../../support/commands.js";
import { sh } from "../../support/guest.js";
import { freshImage, nextBoot, onImage, powerOn, prepare, statusOf, waitUntilUp } from "../../support/machine.js";
import { readIn } from "../../support/pools.js";

beforeEach(skipUnlessRoot);

/** A file without checksums, which a scrub cannot mend. */
const UNCHECKED = "/srv/unchecked";
const fill = (letter: string) =>
  `head -c 1M /dev/zero | tr '\\0' ${letter} | dd of=${UNCHECKED} conv=notrunc,fsync status=none`;

function blankLike(image: string) {
  const blank = join(scratch(), "blank.img");
  writeFileSync(blank, "");
  truncateSync(blank, statSync(image).size);
  return blank;
}

test("each half of a mirror boots alone after an update, and a disk that was away catches up", async () => {
  const first = await freshImage();
  const second = blankLike(first);
  await onImage(first, "mirror", "attach", second, "--yes");
  await prepare(`${first},${second}`, `touch ${UNCHECKED}; chattr +C ${UNCHECKED}; ${fill("o")}`);
  // A few more bytes make it another initramfs, which both boot pools must get.
  await onImage(`${first},${second}`, "update", "--", "sh", "-c", "truncate -s +4 /boot/initrd.img-*");

  {
    await using guest = powerOn(first, { ephemeral: true });
    expect(await nextBoot(guest)).toEqual({ name: "debian-1", onTrial: true });
    expect(await waitUntilUp(guest)).toBe("running");
  }
  {
    await using guest = powerOn(second, { firmware: "uefi" });
    expect(await nextBoot(guest)).toEqual({ name: "debian-1", onTrial: true });
    expect(await waitUntilUp(guest)).toBe("running");
    expect(await statusOf(guest)).toMatchObject({ default: "debian-1", mirror: { state: "degraded" } });
    await sh(guest, fill("n"));
    await guest.powerOff();
  }

  // The firmware starts the stale disk, whose own menu still has the trial to come.
  await using guest = powerOn(first, { disks: [first, second] });
  expect(await nextBoot(guest)).toEqual({ name: "debian-1", onTrial: false });
  expect(await waitUntilUp(guest)).toBe("running");
  expect(guest.transcript.match(/gharial: .*going on without.*/g)).toEqual([
    expect.stringContaining("/dev/vda4 has missed writes"),
  ]);
  await sh(guest, "while systemctl is-active -q gharial-mirror; do sleep 1; done");
  expect((await statusOf(guest)).mirror).toMatchObject({
    state: "healthy",
    members: [{ disk: "/dev/vda" }, { disk: "/dev/vdb" }],
  });
  await guest.powerOff();
  for (const half of [first, second]) expect(await readIn(half, "shared/srv", "unchecked")).toBe("n".repeat(1 << 20));
}, 1_500_000);

test("a running system attaches a second disk, refuses one in use, and tells the firmware of it", async () => {
  const first = await freshImage();
  const second = blankLike(first);
  {
    await using guest = powerOn(first, { disks: [first, second], firmware: "uefi" });
    await waitUntilUp(guest);
    await sh(guest, "mkfs.ext4 -q /dev/vdb 16M && mount /dev/vdb /mnt");
    expect((await guest.run("gharial mirror attach /dev/vdb --yes")).output).toContain("in use");
    await sh(guest, "umount /mnt; gharial mirror attach /dev/vdb --yes");
    expect((await statusOf(guest)).mirror.state).toBe("healthy");
    expect((await sh(guest, "bootadm install-bootloader; efibootmgr")).match(/Gharial/g)).toHaveLength(2);
  }
  await using guest = powerOn(second);
  await guest.waitForShell();
}, 1_500_000);
