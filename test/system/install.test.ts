import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { scratch, skipUnlessRoot, startBin, tool } from "../support/commands.js";
import { bootGuest, sh } from "../support/guest.js";
import { descendantsOf, processes, tracesOf } from "../support/host.js";
import { copyImage, installedImage, smallManifest } from "../support/images.js";

beforeEach(skipUnlessRoot);

const SYSTEM_STATE = "systemctl is-system-running --wait || systemctl --failed";

test("Debian 12 boots under both firmwares, gets its address by DHCP, grows, and runs beadm", async (context) => {
  const isPortable = process.env.GHARIAL_NODE || !tool("ldd", process.execPath).includes("libnode");
  context.skip(!isPortable, "this Node cannot be copied into Debian 12; set GHARIAL_NODE");
  const manifest = smallManifest("bookworm", ["openssh-server", "ssl-cert"]);
  const system = { autologin: "root", locale: "fr_FR.UTF-8", keymap: "fr", timezone: "US/Central" };
  const image = copyImage(await installedImage("bookworm", { ...manifest, system }), scratch());
  tool("truncate", "--size=12G", image);
  for (const firmware of ["bios", "uefi"] as const) {
    await using guest = await bootGuest({ disks: [image], firmware, network: "isolated", ephemeral: true });
    expect((await guest.run(SYSTEM_STATE)).output).toBe("running");
    expect(await sh(guest, "cut -d. -f1 /etc/debian_version; echo $LANG; date -d 2000-01-01 +%Z")).toBe(
      "12\nfr_FR.UTF-8\nCST",
    );
    expect(await sh(guest, "beadm list -H")).toMatch(/^debian;[^;]+;NR;\/;/);
    expect(await sh(guest, "df --output=size -BG / | tail -1")).toMatch(/12G/);
    expect(await sh(guest, "ls /etc/ssl/private /etc/ssh")).toMatch(/ssh_host_ed25519_key[^]*snakeoil\.key/);
    await sh(guest, "timeout 120 sh -c 'until ip address | grep -q 10.0.2.15; do sleep 1; done'");
  }
});

test("a boot waits for the network only if the machine has zones", async () => {
  await using guest = await bootGuest({ disks: [await installedImage("small")], network: "isolated", ephemeral: true });
  const states = `${SYSTEM_STATE}; systemctl is-active network-online.target gharial-zones`;
  expect((await guest.run(states)).output).toBe("running\ninactive\ninactive");
  await sh(guest, "zonecfg -z web 'create; set zonepath=/zones/web'");
  guest.send("systemctl reboot\n");
  await guest.waitForShell();
  expect((await guest.run(states)).output).toBe("running\nactive\nactive");
});

test.each([
  ["SIGINT", 130],
  ["SIGKILL", null],
] as const)("after %s amid the packages, no mount, loop device or process remains", async (signal, status) => {
  const folder = scratch();
  const [manifest, image] = [join(folder, "m.yaml"), join(folder, "a.img")];
  writeFileSync(manifest, JSON.stringify(smallManifest("trixie", ["hello"])));
  const env = { XDG_STATE_HOME: folder };
  const install = startBin("gharial", ["install", manifest, "--image", image], { env });
  const family = () => descendantsOf(install.child.pid ?? 0);
  await expect
    .poll(() => family().some(({ command }) => /^dpkg .*--install/.test(command)), { timeout: 300_000 })
    .toBe(true);
  const pids = family().map(({ pid }) => pid);
  expect(tracesOf(folder).some((line) => line.includes("/dev/loop"))).toBe(true);

  install.child.kill(signal);
  expect((await install.done).status).toBe(status);
  await expect.poll(() => processes().filter(({ pid }) => pids.includes(pid)), { timeout: 60_000 }).toEqual([]);
  await expect.poll(() => tracesOf(folder), { timeout: 60_000 }).toEqual([]);
  expect(existsSync(image)).toBe(false);
});
