// The console of a running system, through the routes that its page uses.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { GiB } from "../../src/base/size.js";
import { gharial, scratch, skipUnlessRoot } from "../support/commands.js";
import { driveConsoleIn } from "../support/console.js";
import { sh } from "../support/guest.js";
import { smallManifest } from "../support/images.js";
import { addCheck, nextBoot, onImage, powerOn, restart, statusOf } from "../support/machine.js";
import { LONG } from "./zfs/machine.js";

beforeEach(skipUnlessRoot);

/** Its one source is a folder that does not exist, so that apt fails without a network. */
async function hostWithZone(type: string) {
  const folder = scratch();
  const write = (name: string, content: string) => (writeFileSync(join(folder, name), content), name);
  const zone = {
    name: "web",
    manifest: write("zone.yaml", JSON.stringify({ name: "any", software: [{ type: "deb" }] })),
    source: write("web.cfg", "create; set zonepath=/zones/web; set ip-type=exclusive"),
  };
  const files = Object.entries({
    "/etc/apt/sources.list.d/debian.sources": "",
    "/etc/apt/sources.list.d/local.list": "deb [trusted=yes] file:/srv/nowhere ./\n",
    "/etc/shop.conf": "port=1\n",
  }).map(([path, content]) => ({ path, content }));
  const base = smallManifest();
  const host = {
    ...base,
    zones: [zone],
    target: { pools: [{ type }] },
    boot: { timeout: 0 },
    system: { ...base.system, files },
  };
  const image = join(folder, "host.img");
  const manifest = join(folder, write("host.yaml", JSON.stringify(host)));
  const { status, stderr } = await gharial(["install", manifest, "--image", image]);
  expect(status, stderr).toBe(0);
  return image;
}

test.for(["btrfs", "zfs"])(
  "on %s, the console shows a failed trial, a running zone, a failed update and a conflict, and acts on them",
  { timeout: 2 * LONG },
  async (type) => {
    const image = await hostWithZone(type);
    await onImage(image, "update", "--", "sh", "-ec", addCheck("shop", "false"));
    await using guest = powerOn(image, { memory: 2 * GiB });
    expect(await nextBoot(guest)).toEqual({ name: "debian-1", onTrial: true });
    expect(await nextBoot(guest, 900_000)).toEqual({ name: "debian", onTrial: false });
    await guest.waitForShell();

    const page = await driveConsoleIn(guest);
    await page.shows(/The trial boot of debian-1 failed: .*shop\.service.*\nThe log is \/var\/log\/gharial\/boot-/);
    await page.shows(/^debian \[running\] \[default\].*\ndebian-1 \[failed its trial\].*descends from debian$/m);
    const buttons = await page.buttons();
    expect(buttons.filter((name) => name.endsWith(": debian"))).toEqual(["Compare: debian"]);
    await page.press("Compare: debian-1");
    await page.shows("/etc/systemd/system/shop.service added");

    await sh(guest, "zoneadm -z web boot");
    await page.press("Zones");
    await page.shows("web [running] /zones/web");
    await page.press("Boot environments");
    await page.press("Destroy: debian-1");
    await page.press("Destroy");
    await page.shows("debian-1 is destroyed");
    const datasets = type === "zfs" ? "zfs list -Ho name" : "btrfs subvolume list /";
    expect(await sh(guest, datasets)).not.toContain("debian-1");
    expect(await sh(guest, "zlogin -S web hostname")).toBe("web");
    await sh(guest, "zoneadm -z web halt");
    await page.press("Zones");
    await page.shows("web [installed]");

    await page.press("Updates");
    await page.press("Update");
    await page.shows(/^The update of .* failed: .*file:\/srv\/nowhere/m);

    await sh(guest, "gharial update --confirm --name next -- sh -c 'echo port=2 >/etc/shop.conf'");
    await sh(guest, "echo port=3 >/etc/shop.conf");
    await page.press("Boot environments");
    await page.press("Call off: next");
    await page.shows("next no longer boots next");
    expect(await statusOf(guest)).toMatchObject({ next: "debian", trial: null });
    await page.press("Boot once: next");
    await page.shows("next boots next, on trial");

    expect(await restart(guest)).toEqual({ name: "next", onTrial: true });
    await guest.waitForShell();
    const later = await driveConsoleIn(guest);
    await later.shows(/^next is on trial.*\n.*gharial confirm.*\n\/etc\/shop\.conf changed both in the update and/m);
    await sh(guest, "gharial confirm");
    await expect.poll(async () => (await statusOf(guest)).default, { timeout: 300_000 }).toBe("next");
    await later.press("Refresh");
    await later.shows(/^next \[running\] \[default\]/m);
    await later.press("Rename: debian");
    await later.type("before");
    await later.press("Rename");
    await later.shows("It is now called before");
    expect(await sh(guest, datasets)).toContain("ROOT/before");
  },
);
