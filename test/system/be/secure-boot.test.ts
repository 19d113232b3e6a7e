import { beforeEach, expect, test } from "vitest";
import { skipUnlessRoot } from "../../support/commands.js";
import { sh } from "../../support/guest.js";
import { freshImage, nextBoot, onImage, powerOn, restart, statusOf, waitUntilUp } from "../../support/machine.js";

beforeEach(skipUnlessRoot);

test.each(["trixie", "bookworm"] as const)(
  "under Secure Boot %s falls back from an untrusted kernel, and boots once",
  async (suite) => {
    const image = await freshImage(suite);
    const tamper = "for file in /boot/vmlinuz-*; do printf x | dd of=$file bs=1 seek=3000000 conv=notrunc; done";
    await onImage(image, "update", "--", "sh", "-ec", tamper);

    await using guest = powerOn(image, { secureBoot: true });
    expect(await nextBoot(guest)).toEqual({ name: "debian", onTrial: false });
    expect(guest.transcript.match(/This entry does not load/g)).toHaveLength(1);
    expect(await waitUntilUp(guest)).toBe("running");
    expect(await sh(guest, "mokutil --sb-state")).toBe("SecureBoot enabled");
    expect((await statusOf(guest)).trial).toMatchObject({ name: "debian-1", state: "failed" });

    await sh(guest, "beadm create -t other");
    expect((await restart(guest)).name).toBe("other");
  },
);
