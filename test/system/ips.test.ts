import { join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { put, workshop } from "../ips/fixtures.js";
import { gharial, skipUnlessRoot } from "../support/commands.js";
import { sh } from "../support/guest.js";
import { smallManifest } from "../support/images.js";
import { onImage, powerOn, restart, waitUntilUp } from "./update/machine.js";

beforeEach(skipUnlessRoot);

const UNIT =
  "[Service]\nType=oneshot\nRemainAfterExit=yes\nExecStart=/bin/sh -c 'cat /opt/app/version >>/run/app.log'\n";

test("a Debian system that is also an image updates in place, after a backup, or into a new boot environment", async () => {
  const { folder, publish } = workshop();
  for (const version of ["1", "2"]) {
    await publish(`app@${version}`, {
      "opt/app/version restart_fmri=svc:/site/app:default": `${version}\n`,
      "etc/systemd/system/app.service": UNIT,
    });
    await publish(`module@${version}`, { "lib/module reboot-needed=true": `${version}\n` });
  }
  await publish("extra@1", { "etc/extra": "extra\n" });
  const manifest = smallManifest();
  const software = [
    ...manifest.software,
    { type: "cpio", source: "repo", destination: "/opt/repo" },
    { type: "ips", origin: "repo", install: ["app@1", "module@1"] },
  ];
  const publishers = [{ name: "site", origins: ["file:///opt/repo"] }];
  const file = put(join(folder, "manifest.yaml"), JSON.stringify({ ...manifest, software, publishers }));
  const image = join(folder, "disk.img");
  const installed = await gharial(["install", file, "--image", image]);
  expect(installed.status, installed.stderr).toBe(0);
  await onImage(image, "bootadm", "set-menu", "timeout=0");

  await using guest = powerOn(image);
  await waitUntilUp(guest);
  const environments = async () => (await sh(guest, "beadm list -H | cut -d';' -f1")).trim().split(/\s+/);
  await sh(guest, "systemctl start app; gharial pkg install extra; gharial pkg uninstall extra; test -f /etc/fstab");
  expect(await environments()).toEqual(["debian"]);

  await sh(guest, "gharial pkg update --sync-actuators --backup-be-name before app");
  expect(await sh(guest, "echo $(cat /run/app.log)")).toContain("1 2");
  expect(await environments()).toContain("before");

  expect((await guest.run("gharial pkg update --deny-new-be")).status).toBe(5);
  await sh(guest, "gharial update; grep -x 1 /lib/module; echo kept >/etc/edited-since");
  expect((await guest.run("gharial pkg install --deny-new-be extra")).status).toBe(5);

  expect(await restart(guest)).toMatchObject({ onTrial: true });
  await waitUntilUp(guest);
  await sh(guest, "grep -x 2 /lib/module; grep -x kept /etc/edited-since; gharial pkg verify");
  expect(await sh(guest, "gharial pkg list -H module")).toMatch(/module +2 /);
});
