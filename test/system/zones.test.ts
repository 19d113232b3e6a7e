import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { GiB } from "../../src/base/size.js";
import { gharial, scratch, skipUnlessRoot, tool } from "../support/commands.js";
import { buildDeb } from "../support/debs.js";
import { type Guest, sh } from "../support/guest.js";
import { copyImage, smallManifest } from "../support/images.js";
import { blank } from "../support/pools.js";
import { nextBoot, powerOn, restart, statusOf, waitUntilUp } from "../support/machine.js";
import { LONG } from "./zfs/machine.js";

beforeEach(skipUnlessRoot);

const ZONES = { web: "192.0.2.10", db: "192.0.2.11" };
const UNITS = "usr/lib/systemd/system";

/** Version 3 fails its check, but only in a zone. */
function probe(folder: string, version: string) {
  const check =
    "[Unit]\nConditionVirtualization=container\nBefore=boot-complete.target\n[Service]\nType=oneshot\nExecStart=/bin/false\n";
  const requires = "[Unit]\nRequires=probe.service\n";
  const broken = { [`${UNITS}/probe.service`]: check, [`${UNITS}/boot-complete.target.d/probe.conf`]: requires };
  const deb = buildDeb(folder, "probe", {
    version,
    control: { "Installed-Size": version === "1" ? "1" : "200000" },
    files: { "usr/share/probe": `${version}\n`, ...(version === "3" && broken) },
  });
  writeFileSync(join(folder, "Packages"), tool("env", "-C", folder, "apt-ftparchive", "packages", "."));
  return deb;
}

async function hostWithZones(type: string) {
  const folder = scratch();
  const debs = ["1", "2", "3"].map((version) => probe(join(folder, "overlay/srv", version), version)).slice(0, 1);
  const files = Object.entries({
    "/etc/apt/sources.list.d/debian.sources": "",
    "/etc/apt/sources.list.d/local.list": "deb [trusted=yes] http://127.0.0.1:8000/ ./\n",
  }).map(([path, content]) => ({ path, content }));
  const bridge = Object.entries({
    "br0.netdev": "[NetDev]\nName=br0\nKind=bridge\n",
    "br0.network":
      "[Match]\nName=br0\n[Link]\nRequiredForOnline=no\n[Network]\nAddress=192.0.2.1/24\nConfigureWithoutCarrier=yes\n",
  }).map(([name, content]) => ({ path: `/etc/systemd/network/${name}`, content }));
  const write = (name: string, content: string) => (writeFileSync(join(folder, name), content), name);
  const manifest = write(
    "zone.yaml",
    JSON.stringify({ name: "any", software: [{ type: "deb", install: ["iputils-ping"], debs }], system: { files } }),
  );
  const zones = Object.entries(ZONES).map(([name, address]) => {
    const net = `set ip-type=exclusive; add net; set physical=br0; set allowed-address=${address}/24; end`;
    const cap = "add capped-memory; set physical=200M; set swap=200M; end; set cpu-shares=2";
    return {
      name,
      manifest,
      source: write(`${name}.cfg`, `create; set zonepath=/zones/${name}; set autoboot=true; ${net}; ${cap}`),
    };
  });
  const { software, system } = smallManifest();
  const host = {
    ...{ name: "debian", zones, target: { pools: [{ type }] }, boot: { timeout: 0 } },
    software: [
      { ...software[0], debs },
      { type: "cpio", source: "overlay" },
    ],
    system: { ...system, files: [...files, ...bridge] },
  };
  const image = join(folder, "host.img");
  const install = ["install", join(folder, write("host.yaml", JSON.stringify(host))), "--image", image];
  // In two runs, so that the zones are shown to outlast a pause.
  for (const flags of [["--pause-before", "finish"], ["--resume"]]) {
    const { status, stderr } = await gharial([...install, ...flags]);
    expect(status, stderr).toBe(0);
  }
  return image;
}

const SERVER = `require("http").createServer((q, a) => require("fs").readFile("." + q.url, (e, b) => a.writeHead(e ? 404 : 200).end(b))).listen(8000, "127.0.0.1")`;
const publish = (version: string) => `systemd-run -q --working-directory=/srv/${version} node -e '${SERVER}'`;
const DEADLINE = 900;
const UPDATE = `gharial update --deadline ${DEADLINE}`;
const VERSIONS = "cat /usr/share/probe; for zone in web db; do zlogin -S $zone cat /usr/share/probe </dev/null; done";

async function expectDryRunToNameTightQuota(guest: Guest) {
  const dataset = await sh(guest, "dirname $(findmnt -no SOURCE /zones/db/root)");
  await sh(guest, `zfs set quota=$(($(zfs list -Hpo used ${dataset}) + 100000000)) ${dataset}`);
  expect(await guest.run("gharial update --dry-run")).toEqual({
    status: 1,
    output: expect.stringMatching(/zone db cannot be updated[^]*it needs 195 MiB, and has room for/),
  });
  await sh(guest, `zfs set quota=none ${dataset}`);
}

test.each(["btrfs", "zfs"])(
  "on %s, a host and two zones update and fall back together, and a zone moves to a second machine",
  async (type) => {
    const image = await hostWithZones(type);
    const [second, courier] = [copyImage(image, scratch()), blank(1024)];
    {
      await using guest = powerOn(image, { disks: [image, courier], memory: 2 * GiB });
      expect(await waitUntilUp(guest)).toBe("running");
      await sh(guest, `zlogin -S web ping -c1 -W20 ${ZONES.db} </dev/null`);
      expect((await guest.run("zlogin -S web dd if=/dev/zero of=/dev/null bs=300M count=1 </dev/null")).status).toBe(
        137,
      );
      expect(await sh(guest, "cat /sys/fs/cgroup/gharial-zones/*/cpu.weight")).toBe("200\n200");

      await sh(guest, publish("2"));
      if (type === "zfs") await expectDryRunToNameTightQuota(guest);
      expect(await sh(guest, UPDATE)).toMatch(/In the zone db:\s+M +probe +1 -> 2/);
      await sh(guest, "zlogin -S db 'echo late >/srv/row' </dev/null");
      expect(await restart(guest)).toEqual({ name: "debian-1", onTrial: true });
      expect(await waitUntilUp(guest)).toBe("running");
      expect(await sh(guest, `${VERSIONS}; cat /zones/db/root/srv/row`)).toBe("2\n2\n2\nlate");

      await sh(guest, `${publish("3")}; ${UPDATE}`);
      expect(await restart(guest)).toEqual({ name: "debian-2", onTrial: true });
      // Emulated, the carry-over of three systems on ZFS alone takes minutes.
      expect(await nextBoot(guest, DEADLINE * 1000)).toEqual({ name: "debian-1", onTrial: false });
      expect(await waitUntilUp(guest)).toBe("running");
      expect(await sh(guest, VERSIONS)).toBe("2\n2\n2");
      expect((await statusOf(guest)).trial).toMatchObject({
        state: "failed",
        reason: expect.stringContaining("gharial-zones"),
      });
      await sh(
        guest,
        "zoneadm -z db shutdown; zoneadm -z db detach; tar --xattrs -C /zones -cf /dev/vdb db; sync /dev/vdb",
      );
    }
    await using guest = powerOn(second, { disks: [second, courier], memory: 2 * GiB });
    await waitUntilUp(guest);
    await sh(guest, "zoneadm -z db halt; zonecfg -z early 'create; set zonepath=/zones/early'");
    expect(await sh(guest, "zoneadm -z early clone db; beadm list -H -z early -o parent_uuid")).toContain(
      await sh(guest, "beadm list -H -o uuid"),
    );
    await sh(guest, "zoneadm -z db uninstall -F; tar --xattrs -C /zones -xf /dev/vdb");
    expect((await guest.run("zoneadm -z db attach")).output).toContain("ahead of this host: probe 2");
    expect(await sh(guest, "zoneadm -z db attach -F; zoneadm -z db boot; zlogin -S db cat /srv/row </dev/null")).toBe(
      "late",
    );
  },
  LONG,
);
