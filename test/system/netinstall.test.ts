import { spawn } from "node:child_process";
import { setTimeout as sleep } from "node:timers/promises";
import { beforeEach, expect, onTestFinished, test } from "vitest";
import { GiB } from "../../src/base/size.js";
import { skipUnlessRoot, startBin, tool } from "../support/commands.js";
import { Guest, sh } from "../support/guest.js";
import { standInStore } from "../support/install-server.js";
import { standInNetwork } from "../support/network.js";
import { blank } from "../support/pools.js";
import { builtOutputs, INSTALLER } from "./construct/built.js";

beforeEach(skipUnlessRoot);

const LAN = `ip link add lan type bridge; ip address add 192.0.2.1/24 dev lan; ip link set lan up
  ip tuntap add tap0 mode tap; ip link set tap0 master lan up`;

/** The site's own DHCP server, which knows nothing of booting. It is a second machine on the bridge. */
const SITE_DHCP = `ip link add site type veth peer name site-port netns $0; nsenter -t $0 -n ip link set site-port master lan up
  ip address add 192.0.2.2/24 dev site; ip link set site up
  exec dnsmasq --no-daemon --conf-file=/dev/null --port=0 --leasefile-ro --dhcp-range=192.0.2.100,192.0.2.150`;

const manifest = (hostname: string) =>
  JSON.stringify({
    name: "debian",
    reboot: true,
    boot: { timeout: 0 },
    software: [{ type: "live" }],
    system: { hostname, autologin: "root" },
  });

const FULL_DHCP = ["--dhcp", "full", "--range", "192.0.2.100-192.0.2.150"];
const installer = () => builtOutputs("installer", INSTALLER);

/** Without flags, the site has a DHCP server of its own. */
async function site(image: string | undefined, flags: string[] = []) {
  const admin = await standInStore(image);
  await admin.add("manifest", "old", manifest("old-{{AI_MAC_PLAIN}}"), "-c", "mac=02:00:00:00:00:01-02:00:00:00:00:0f");
  await admin.add("manifest", "roomy", manifest("roomy"), "-c", "mem=2048-unbounded");
  const network = await standInNetwork(LAN);
  const serve = async () => {
    const server = startBin("installadm", ["serve", "--interface", "lan", ...flags], {
      env: admin.env,
      wrapper: network.wrapper,
    });
    onTestFinished(() => void server.child.kill());
    await expect.poll(() => server.output.stdout + server.output.stderr).toContain("Serving lan");
    return server;
  };
  onTestFinished(() => network[Symbol.dispose]());
  if (flags.length === 0) {
    const holder = network.wrapper[1].split("/")[2];
    const dhcp = spawn("unshare", ["--net", "sh", "-ec", SITE_DHCP, holder], { stdio: "ignore" });
    onTestFinished(() => void dhcp.kill());
  }
  // With no ROM on the card, UEFI uses its own PXE. SeaBIOS has none but the card's.
  const powerOn = (firmware: "bios" | "uefi", mac: string, memory: number, disk = blank(4096)) => {
    const card = `virtio-net-pci,netdev=lan,mac=${mac},bootindex=0${firmware === "uefi" ? ",romfile=" : ""}`;
    const extraArguments = [
      // SeaBIOS then shows its screen, and iPXE's, on the serial port.
      ...["-machine", "graphics=off"],
      ...["-netdev", "tap,id=lan,ifname=tap0,script=no,downscript=no", "-device", card],
      ...["-drive", `if=none,id=disk,format=raw,file=${disk}`, "-device", "virtio-blk-pci,drive=disk,bootindex=1"],
    ];
    return new Guest({ disks: [], firmware, memory, extraArguments }, { wrapper: network.wrapper });
  };
  return { ...admin, serve, powerOn };
}

async function hostnameFromDisk(guest: Guest) {
  await guest.waitFor(/Command line: .*ROOT\/debian/, 900_000);
  await guest.waitForShell();
  return sh(guest, "hostname");
}

test.each([
  ["bios", []],
  ["uefi", []],
  ["bios", FULL_DHCP],
  ["uefi", FULL_DHCP],
] as const)("%s reaches the menu, and fetches the kernel from it, with the flags %j", async (firmware, flags) => {
  const { serve, powerOn } = await site(undefined, [...flags]);
  await serve();
  await using guest = powerOn(firmware, "02:00:00:00:00:05", GiB);
  await guest.waitFor(/Install this machine/, 120_000);
  expect((await guest.waitFor(/images\/base\/vmlinuz\.+ (\w\w)/, 60_000))[1]).toBe("ok");
});

test.each([[[]], [FULL_DHCP]])("a card without iPXE is given undionly.kpxe, with the flags %j", async (flags) => {
  const { serve, powerOn } = await site(undefined, [...flags]);
  await serve();
  await using guest = powerOn("bios", "02:00:00:00:00:05", GiB);
  // QEMU's card has iPXE in its ROM. Under another user class, the server takes it for a maker's own PXE.
  await guest.waitFor(/Press Ctrl-B for the iPXE command line/);
  guest.send("\x02");
  for (const command of ["set user-class maker", "autoboot"]) {
    await guest.waitFor(/iPXE>/);
    // The serial port's buffer takes only a few keys at once.
    for (const key of `${command}\r`) guest.send(await sleep(100, key));
  }
  await guest.waitFor(/undionly\.kpxe\.+ ok/, 120_000);
  await guest.waitFor(/Install this machine/, 120_000);
  expect((await guest.waitFor(/images\/base\/vmlinuz\.+ (\w\w)/, 60_000))[1]).toBe("ok");
});

test("under BIOS with full DHCP, a machine installs itself although the server restarts, and a stranger is left alone", async () => {
  const { serve, powerOn, installadm } = await site(await installer(), FULL_DHCP);
  const first = await serve();
  {
    await using guest = powerOn("bios", "02:00:00:00:00:05", 2 * GiB);
    await guest.waitFor(/Making partitions/);
    first.child.kill("SIGKILL");
    await guest.waitFor(/The system is installed|Activating the boot environment/);
    await serve();
    expect(await hostnameFromDisk(guest)).toBe("old-020000000005");
    expect(await installadm("status", "02:00:00:00:00:05", "--log")).toContain("the system is installed");
  }
  const disk = blank(4096);
  // Without its token it would be refused, and never hear that nothing matches.
  const token = await installadm("create-client", "-n", "default-i386", "-e", "02:00:00:00:01:00", "--token");
  await using stranger = powerOn("bios", "02:00:00:00:01:00", GiB, disk);
  await stranger.waitFor(/Type this machine's token/);
  stranger.send("t");
  await stranger.waitFor(/Token:/);
  stranger.send(`${token}\r`);
  await stranger.waitFor(/no disk is touched/);
  expect(tool("stat", "-c", "%b", disk)).toBe("0\n");
  await expect.poll(() => installadm("status")).toMatch(/01:00 .*unmatched/);
}, 1_800_000);

test("under UEFI beside the site's DHCP server, a machine gets the manifest for its memory", async () => {
  const { serve, powerOn } = await site(await installer());
  await serve();
  await using guest = powerOn("uefi", "02:00:00:00:02:00", 2 * GiB);
  expect(await hostnameFromDisk(guest)).toBe("roomy");
}, 1_800_000);

test("a manifest that is a script encrypts the machine, and no log has a key", async () => {
  const { serve, powerOn, add, installadm } = await site(await installer());
  const target = { pools: [{ type: "btrfs", encryption: { passphraseFile: "key.txt" } }] };
  const printed = JSON.stringify({ ...JSON.parse(manifest("locked")), target });
  const script = `#!/bin/sh\necho "the key of $SI_MAC" >key.txt\necho '${printed}'\n`;
  await add("manifest", "locked", script, "-c", "mac=02:00:00:00:03:00");
  await serve();
  await using guest = powerOn("uefi", "02:00:00:00:03:00", 1.5 * GiB);
  await guest.waitFor(/Enter passphrase for 'rpool': /, 900_000);
  guest.send("the key of 02:00:00:00:03:00\n");
  await guest.waitForShell();
  expect(await sh(guest, "hostname; lsblk -nso TYPE $(findmnt -nvo SOURCE /) | xargs")).toBe("locked\ncrypt part disk");
  const logs = guest.transcript + (await installadm("status", "02:00:00:00:03:00", "--log"));
  expect(logs).not.toMatch(/the key of|[cbdefghijklnrtuv]{8}-[cbdefghijklnrtuv]{8}/);
}, 1_800_000);
