import { join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { put, workshop } from "../ips/fixtures.js";
import { gharial, skipUnlessRoot } from "../support/commands.js";
import { sh } from "../support/guest.js";
import { smallManifest } from "../support/images.js";
import { onImage, powerOn, prepare, restart, USE_LOCAL_ARCHIVE, waitUntilUp } from "../support/machine.js";

beforeEach(skipUnlessRoot);

/** A service that logs the version that it finds, each time that it starts, reloads or stops. */
function unit(name: string) {
  const log = (event: string) => `/bin/sh -c 'echo ${event}-$(cat /opt/app/version) >>/run/${name}.log'`;
  const lines = ["Start", "Reload", "Stop"].map((event) => `Exec${event}=${log(event)}\n`);
  return `[Service]\nType=oneshot\nRemainAfterExit=yes\n${lines.join("")}[Install]\nWantedBy=multi-user.target\n`;
}

/** Debian, with version 1 of `app` and `module` from a repository that it carries along. */
async function installSystem() {
  const { folder, publish } = workshop();
  const actuators = "restart_fmri=svc:/site/app:default refresh_fmri=web.service suspend_fmri=svc:/site/db:default";
  const units = Object.fromEntries(
    ["app", "web", "db"].map((name) => [`lib/systemd/system/${name}.service`, unit(name)]),
  );
  for (const version of ["1", "2"]) {
    await publish(`app@${version}`, { [`opt/app/version ${actuators}`]: `${version}\n`, ...units });
    await publish(`module@${version}`, {
      "lib/module reboot-needed=true": `${version}\n`,
      "etc/module.conf preserve=true": "packaged\n",
    });
  }
  await publish("daemon@1", { "lib/systemd/system/daemon.service disable_fmri=daemon.service": unit("daemon") });
  await publish("extra@1", { "opt/extra": "extra\n" }, "group groupname=extra", "user username=extra group=extra");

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
  await prepare(image, USE_LOCAL_ARCHIVE);
  return image;
}

test("a Debian system that is also an image changes in place, after a backup, or in a new boot environment", async () => {
  await using guest = powerOn(await installSystem());
  await waitUntilUp(guest);
  const check = async (script: string, status: number, output: RegExp = /^/) =>
    expect.soft(await guest.run(script), script).toMatchObject({ status, output: expect.stringMatching(output) });
  const environments = async () => (await sh(guest, "beadm list -H | cut -d';' -f1 | sort")).trim().split(/\s+/);

  // Adding and removing happen in place.
  await check("pkg install daemon && systemctl enable --now daemon", 0, /Create boot environment: No/);
  await check("pkg uninstall daemon && echo $(cat /run/daemon.log)", 0, /Start-1 Stop-1/);
  await check("ls /etc/systemd/system/multi-user.target.wants | grep daemon", 1);
  expect.soft(await environments()).toEqual(["debian"]);

  // An update comes after a backup, and drives the services.
  await check("systemctl start app web db; pkg update --sync-actuators app", 0, /boot environment debian-backup-1/);
  await check("echo $(cat /run/{app,web,db}.log)", 0, /Start-1 Stop-2 Start-2 Start-1 Reload-2 Start-1 Stop-1 Start-2/);
  await check("beadm exec debian-backup-1 -- grep -x 1 /opt/app/version", 0);

  // What the running system uses changes only in a new boot environment. One that is killed is not left behind.
  await check("pkg update --deny-new-be", 5, /needs a new boot environment/);
  const killed = `pkg update -q --be-name doomed & until grep -qs doomed /proc/*/mountinfo || ! kill -0 $!; do :; done`;
  await check(`${killed}; kill -9 $!; wait $!`, 137);
  await check("gharial update --name next && grep -x 1 /lib/module", 0, /pkg:\/module.*next boots next/s);
  expect.soft(await environments()).toEqual(["debian", "debian-backup-1", "next"]);

  // While that waits, a second change builds on it, and a setting is known not to reach it.
  await check("gharial update", 0, /Nothing changed in next/);
  await check("pkg install --deny-new-be extra", 5, /next boots next/);
  await check("pkg install --require-new-be --be-name later extra && ! id extra", 0);
  await check("pkg freeze app", 0, /later boots next and lacks this setting/);
  await sh(guest, "echo edited >/etc/module.conf");

  expect(await restart(guest)).toEqual({ name: "later", onTrial: true });
  await waitUntilUp(guest);
  await check("echo $(cat /lib/module /opt/extra /etc/module.conf) $(id -gn extra)", 0, /2 extra edited extra/);
  await check("pkg verify", 0);
  await check("pkg history -H -n 2 -o operation,outcome", 0, /update +Succeeded\s+install +Succeeded/);
  await check("gharial update", 0, /Reading package lists.*Nothing changed/s);
  await check("beadm list -H later", 0, /;NR;/);
});
