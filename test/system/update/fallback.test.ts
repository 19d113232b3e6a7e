import { beforeEach, expect, test } from "vitest";
import { skipUnlessRoot } from "../../support/commands.js";
import { sh } from "../../support/guest.js";
import {
  addCheck,
  addUnit,
  freshImage,
  nextBoot,
  onImage,
  powerOn,
  statusOf,
  waitUntilUp,
} from "../../support/machine.js";

beforeEach(skipUnlessRoot);

const early = (command: string) =>
  addUnit("harm", command, "sysinit.target.wants", "DefaultDependencies=no\\nAfter=gharial-trial-started.service");

const BREAKAGES = [
  { kind: "a panic", script: early("echo c >/proc/sysrq-trigger"), shows: /sysrq triggered crash/, reason: /panicked/ },
  {
    kind: "a broken initramfs",
    script: "for file in /boot/initrd.img-*; do echo rubbish >$file; done",
    shows: /Unable to mount root fs/,
    reason: /never reached init/,
  },
  { kind: "a missing init", script: "rm /usr/lib/systemd/systemd", reason: /no init/, log: /Linux version/ },
  {
    kind: "a crashed init",
    script: early("kill -SEGV 1; sleep 600"),
    shows: /Starting harm\.service.*reboot: Restarting system/s,
    reason: /crashed/,
  },
  {
    kind: "emergency mode",
    script: "echo 'none /mnt nosuchfs defaults 0 0' >>/etc/fstab",
    reason: /emergency mode.*mnt\.mount/,
    log: /Failed to mount mnt\.mount/,
  },
  {
    kind: "a failed check",
    script: addCheck("shop", "echo the shop is closed; false"),
    reason: /checks did not pass.*shop\.service/,
    log: /the shop is closed/,
  },
  { kind: "a unit that newly fails", script: addUnit("mail", "false"), reason: /not before the update: mail\.service/ },
  {
    kind: "a crash loop",
    script: `printf '[Service]\\nExecStart=/bin/false\\nRestart=always\\nRestartSec=3\\n' >/etc/systemd/system/shop.service
      systemctl add-wants multi-user.target shop.service`,
    reason: /"crash-loops" failed: shop\.service/,
  },
  {
    kind: "a trial that nobody confirms",
    script: "echo SETTLE=0 >>/etc/gharial/update.conf",
    flags: ["--confirm"],
    deadline: 240,
    reason: /after 240 seconds: nobody had run `gharial confirm`/,
  },
  {
    kind: "a hang past the deadline",
    script: addCheck("slow", "sleep 3600"),
    deadline: 180,
    reason: /after 180 seconds.*slow\.service/,
  },
  {
    kind: "a hung kernel, by the watchdog",
    script: early("echo 0 >/proc/sys/kernel/panic; echo c >/proc/sysrq-trigger"),
    extraArguments: ["-device", "i6300esb"],
    shows: /end Kernel panic/,
    reason: /hung/,
  },
];

test.each(BREAKAGES)("the machine comes back by itself from $kind", async (breakage) => {
  const { script, flags = [], deadline = 600, extraArguments, shows = /trial boot failed/, reason, log } = breakage;
  const image = await freshImage();
  await onImage(image, "update", ...flags, "--deadline", String(deadline), "--", "sh", "-ec", script);

  {
    await using guest = powerOn(image, { extraArguments });
    expect(await nextBoot(guest)).toEqual({ name: "debian-1", onTrial: true });
    expect(await nextBoot(guest)).toEqual({ name: "debian", onTrial: false });
    expect(guest.transcript).toMatch(shows);
    // Boots are dear, so the old system is left to come up only where it has a log to show.
    if (log) {
      expect(await waitUntilUp(guest)).toBe("running");
      expect(await sh(guest, `cat ${(await statusOf(guest)).trial.bootLog}`)).toMatch(log);
    }
  }
  expect(JSON.parse(await onImage(image, "status", "--json"))).toMatchObject({
    next: "debian",
    trial: { name: "debian-1", state: "failed", reason: expect.stringMatching(reason) },
  });
});

test("a kernel that does not load ends in the old system, under UEFI", async () => {
  const image = await freshImage();
  await onImage(image, "update", "--", "sh", "-ec", "for file in /boot/vmlinuz-*; do echo rubbish >$file; done");
  await using guest = powerOn(image, { firmware: "uefi" });
  expect(await nextBoot(guest)).toEqual({ name: "debian", onTrial: false });
  expect(guest.transcript.match(/This entry does not load/g)).toHaveLength(1);
});
