import { setTimeout as sleep } from "node:timers/promises";
import { beforeEach, expect, test } from "vitest";
import { skipUnlessRoot } from "../../support/commands.js";
import { freshImage, nextBoot, onImage, powerOn } from "../update/machine.js";

beforeEach(skipUnlessRoot);

// Each round gives the other boot environment a new initramfs, so that files, menu and state all change.
const FLIP = `const fs = await import("node:fs");
const { BootEnvironments } = await import("/usr/lib/gharial/dist/lib/be.js");
const bes = await BootEnvironments.open();
for (let round = 0; ; round++) {
  const name = round % 2 ? "debian" : "other";
  const root = (await bes.get(name)).mountpoint ?? (await bes.mount(name));
  fs.appendFileSync(root + "/boot/" + fs.readdirSync(root + "/boot").find((file) => file.startsWith("initrd")), Buffer.alloc(4));
  await bes.activate(name);
  console.log("flipped");
}`;

test("a power cut during or just after activate leaves the old system or the new one to boot", async () => {
  const image = await freshImage();
  await onImage(image, "beadm", "create", "other");
  for (const delay of [0, 700, 1900, undefined]) {
    await using guest = powerOn(image);
    expect(["debian", "other"]).toContain((await nextBoot(guest)).name);
    await guest.waitForShell();
    if (delay === undefined) break;
    guest.send(`node --input-type=module <<'END'\n${FLIP}\nEND\n`);
    await guest.waitFor(/^flipped\n/m);
    await sleep(delay);
  }
});
