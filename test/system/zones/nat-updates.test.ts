import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { type AddressInfo, connect, createServer } from "node:net";
import { join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { GiB } from "../../../src/base/size.js";
import { gharial, scratch, skipUnlessRoot } from "../../support/commands.js";
import { sh } from "../../support/guest.js";
import { smallManifest } from "../../support/images.js";
import { addCheck, nextBoot, onImage, powerOn, restart, statusOf, waitUntilUp } from "../../support/machine.js";
import { firstExample } from "../../support/zones.js";
import { LONG } from "../zfs/machine.js";

beforeEach(skipUnlessRoot);

/** QEMU's own address on the isolated network. It answers only the address that it gave the guest. */
const ROUTER = "10.0.2.2";
const TRIAL = "--deadline 900";
const GREETER = {
  "greet.socket": "[Socket]\nListenStream=80\nAccept=yes\n[Install]\nWantedBy=sockets.target\n",
  "greet@.service": "[Service]\nExecStart=-/bin/cat /etc/hostname\nStandardOutput=socket\n",
};

/** The guest has no archive to install from, so it brings a zone to clone. */
async function installHost() {
  const folder = scratch();
  const write = (name: string, content: string) => (writeFileSync(join(folder, name), content), name);
  const files = Object.entries(GREETER).map(([name, content]) => ({ path: `/etc/systemd/system/${name}`, content }));
  const zone = {
    name: "any",
    software: [{ type: "deb", install: ["iputils-ping"] }],
    system: { files, services: { enable: ["greet.socket"] } },
  };
  const model = {
    name: "model",
    source: write("model.cfg", "create; set zonepath=/zones/model"),
    manifest: write("model.yaml", JSON.stringify(zone)),
  };
  const pools = [{ datasets: [{ name: "scratch", mountpoint: "legacy" }] }];
  const manifest = write("host.yaml", JSON.stringify({ ...smallManifest(), zones: [model], target: { pools } }));
  const image = join(folder, "host.img");
  const { status, stderr } = await gharial(["install", join(folder, manifest), "--image", image]);
  expect(status, stderr).toBe(0);
  await onImage(image, "bootadm", "set-menu", "timeout=0");
  await onImage(image, "bootadm", "change-entry", "debian", "kargs=norandmaps");
  return image;
}

async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address() as AddressInfo;
  await once(server.close(), "close");
  return port;
}

async function greeting(port: number) {
  for (let tries = 0; tries < 12; tries++) {
    const socket = connect(port, "127.0.0.1").setTimeout(10_000, () => socket.destroy());
    const text = (await socket.toArray().catch(() => [])).join("").trim();
    if (text !== "") return text;
    await new Promise((resolve) => setTimeout(resolve, 2000));
  }
  return "";
}

const inZone = (script: string) => `zlogin -S web '${script}' </dev/null`;
const capMemory = (size: string) => `zonecfg -z web 'select capped-memory; set physical=${size}; end'`;

test(
  "the manual's first zone keeps its port, caps and autoboot through an update, a fallback and a rollback",
  async () => {
    const sshPort = await freePort();
    await using guest = powerOn(await installHost(), { network: "isolated", sshPort, memory: 2 * GiB });
    const output = async (script: string) => (await guest.run(script)).output;
    const expectServing = async (when: string, megabytes: number) => {
      await output(inZone("systemctl is-system-running --wait"));
      expect.soft(await greeting(sshPort), `the port ${when}`).toBe("web");
      expect.soft(await output(inZone(`ping -c1 -W20 ${ROUTER}`)), `the way out ${when}`).toContain("1 received");
      const cap = await output("cat /sys/fs/cgroup/gharial-zones/*/memory.max");
      expect.soft(cap, `the cap ${when}`).toBe(String(megabytes * 2 ** 20));
    };

    expect.soft(await waitUntilUp(guest)).toBe("running");
    const example = firstExample()
      .replace("web install", "web clone model")
      .replace(/^zlogin web/m, "echo zonename | zlogin web");
    expect.soft(await sh(guest, example)).toMatch(/behind NAT[^]*\nweb$/);
    // QEMU leads only to the guest's port 22.
    await sh(guest, "zonecfg -z web 'add port; set host-port=22; set zone-port=80; end'; zoneadm -z web reboot");
    await expectServing("at first", 512);
    await sh(guest, "systemctl enable --now nftables; systemctl reload nftables; systemctl restart nftables");
    expect.soft(await greeting(sshPort), "the port after a reload of the firewall").toBe("web");
    const mountScratch = 'mount -o subvol=unmounted/scratch "$(findmnt -nvo SOURCE /)" /mnt';
    expect.soft(await output(`${mountScratch} && echo kept >/mnt/note; umount /mnt`)).toBe("");

    await sh(guest, `gharial update ${TRIAL} --zones -- sh -c 'echo 2 >/etc/release'`);
    await sh(guest, capMemory("400M"));
    expect(await restart(guest)).toEqual({ name: "debian-1", onTrial: true });
    expect.soft(await waitUntilUp(guest)).toBe("running");
    expect.soft((await statusOf(guest)).trial?.state).not.toBe("failed");
    await expectServing("after the update", 400);
    expect.soft(await output(inZone("cat /etc/release"))).toBe("2");

    const spoil = `sed -i s/400M/200M/ /etc/zones/web.json\n${addCheck("spoiled", "false")}`;
    const script = Buffer.from(spoil).toString("base64");
    await sh(guest, `gharial update ${TRIAL} -- sh -c 'echo ${script} | base64 -d | sh -e'`);
    expect(await restart(guest)).toEqual({ name: "debian-2", onTrial: true });
    expect(await nextBoot(guest)).toEqual({ name: "debian-1", onTrial: false });
    expect.soft(await waitUntilUp(guest)).toBe("running");
    await expectServing("after the fallback", 400);

    await sh(guest, `${capMemory("300M")}; gharial rollback ${TRIAL} debian`);
    expect((await restart(guest)).onTrial).toBe(true);
    expect.soft(await waitUntilUp(guest)).toBe("running");
    expect.soft(await output(inZone("test -e /etc/release || echo gone"))).toBe("gone");
    await expectServing("after the rollback", 300);
    expect.soft(await output(`${mountScratch} && cat /mnt/note`)).toBe("kept");
  },
  LONG,
);
