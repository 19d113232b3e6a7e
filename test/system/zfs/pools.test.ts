import { writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { beforeEach, expect, test } from "vitest";
import { gharial, scratch, skipUnlessRoot, tool } from "../../support/commands.js";
import { standInDisk } from "../../support/disks.js";
import { sh } from "../../support/guest.js";
import { powerOn, restart, statusOf, waitUntilUp } from "../../support/machine.js";
import { LONG, zfsManifest } from "./machine.js";

beforeEach(skipUnlessRoot);

const PASSPHRASE = "lazycanary";
/** The keys that spell it on a German keyboard, by their American names. */
const KEYS = "layzcanarz";

const part = (vdev: string) => ({ size: "300M", pool: "tank", vdev });
const TANK = {
  name: "tank",
  vdevs: Object.entries({ z: "raidz", l: "log", c: "cache", s: "spare" }).map(([name, redundancy]) => ({
    name,
    redundancy,
  })),
  options: { autotrim: "on" },
  datasets: [{ name: "media", options: { recordsize: "1M" } }],
  volumes: [{ name: "lun", size: "32M" }],
};

function installer(disks: { path: string }[]) {
  const folder = scratch();
  writeFileSync(join(folder, "secret"), `\uFEFF${PASSPHRASE}\r\n`);
  const install = (target: object, changes: object = {}) => {
    const manifest = join(folder, "m.yaml");
    const system = { ...zfsManifest().system, files: [{ path: "/tank/media/note", content: "kept" }] };
    writeFileSync(
      manifest,
      JSON.stringify({ ...zfsManifest(), target: { swap: "off", ...target }, system, ...changes }),
    );
    const args = ["install", manifest, "--yes", "--debug", ...disks.flatMap(({ path }) => ["--disk", path])];
    return gharial(args, { env: { XDG_STATE_HOME: folder } });
  };
  return { install, folder };
}

test(
  "an unknown property is refused in ZFS's words, before a disk is touched",
  async () => {
    const disk = standInDisk({ size: "6G" });
    const { status, stderr } = await installer([disk]).install({ pools: [{ datasetOptions: { flavour: "sweet" } }] });
    expect([status === 0, stderr]).toEqual([false, expect.stringContaining("invalid property 'flavour'")]);
    expect(tool("stat", "-c", "%b", disk.file)).toBe("0\n");
  },
  LONG,
);

test(
  "each half of an encrypted mirror boots, with a data pool of every kind of device",
  async () => {
    const [a, b, data] = ["6G", "6G", "2G"].map((size) => standInDisk({ size }));
    const root = { ...zfsManifest().target.pools[0], root: true, encryption: { passphraseFile: "secret" } };
    const { install, folder } = installer([a, b, data]);
    const { status, stdout, stderr } = await install({
      disks: [{ pool: "rpool" }, { pool: "rpool" }, { partitions: ["z", "z", "z", "l", "c", "s"].map(part) }],
      pools: [root, TANK],
    });
    expect(status, stderr.slice(-3000)).toBe(0);
    expect(stdout + stderr).not.toContain(PASSPHRASE);

    writeFileSync(join(folder, "wrong"), "not the one\n");
    const listed = await gharial(["beadm", "-r", a.path, "list"], {
      env: { GHARIAL_PASSPHRASE_FILE: join(folder, "wrong") },
    });
    expect(listed).toMatchObject({ status: 2, stderr: expect.stringContaining("the passphrase is wrong") });

    {
      await using guest = powerOn(a.file, { disks: [a.file, data.file], ephemeral: true });
      for (const answer of ["not the one", PASSPHRASE]) {
        await guest.waitFor(/Enter passphrase for 'rpool':/);
        await sleep(1000);
        guest.send(`${answer}\n`);
      }
      expect(await waitUntilUp(guest)).toBe("running");
      expect(guest.transcript).not.toContain(PASSPHRASE);
      expect((await statusOf(guest)).mirror.state).toBe("degraded");
      expect(await sh(guest, "zfs list -Hro encryptionroot rpool | sort -u; cat /tank/media/note")).toBe("rpool\nkept");
      expect(await sh(guest, "zpool status tank")).toMatch(/state: ONLINE.*raidz1-0.*logs.*cache.*spares/s);
      const properties =
        "zpool list -Ho autotrim tank; zfs list -Ho recordsize /tank/media; zfs list -Ho volsize tank/lun";
      expect(await sh(guest, properties)).toBe("on\n1M\n32M");
      expect((await guest.run(`grep -rl ${PASSPHRASE} /etc /var/log`)).output).toBe("");

      expect(await sh(guest, "systemctl is-active gharial-zfs-scrub.timer")).toBe("active");
      const untilStatus = (words: string) =>
        `timeout 120 sh -c 'until zpool status tank | grep -q "${words}"; do sleep 1; done'`;
      await sh(guest, `systemctl start gharial-zfs-scrub.service; ${untilStatus("scrub repaired")}`);
      const member = "$(zpool list -HvP tank | awk '$1 ~ /^\\// { print $1; exit }')";
      await sh(guest, `zpool offline -f tank ${member}; ${untilStatus("INUSE")}`);
    }

    const monitor = join(folder, "monitor");
    const extraArguments = ["-monitor", `unix:${monitor},server=on,wait=off`];
    await using guest = powerOn(b.file, {
      disks: [b.file, data.file],
      firmware: "uefi",
      ephemeral: true,
      extraArguments,
    });
    await guest.waitFor(/Enter passphrase for 'rpool':/);
    const keyboard = connect(monitor).resume();
    for (const key of [...KEYS, "ret"]) {
      await sleep(500);
      keyboard.write(`sendkey ${key}\n`);
    }
    keyboard.end();
    await guest.waitForShell(300_000);
  },
  LONG,
);

test(
  "a second install adds a boot environment to an existing pool, and both boot with the same shared data",
  async () => {
    const disk = standInDisk({ size: "8G" });
    const { install } = installer([disk]);
    const withNotes = (content: string) => ({
      system: { autologin: "root", files: ["/etc/note", "/srv/note"].map((path) => ({ path, content })) },
    });
    const first = await install(zfsManifest().target, withNotes("first\n"));
    expect(first.status, first.stderr.slice(-3000)).toBe(0);
    const table = disk.partitions();
    const second = await install({ pools: [{ type: "zfs", action: "existing" }] }, withNotes("second\n"));
    expect(second.status, second.stderr.slice(-3000)).toBe(0);
    expect(disk.partitions()).toEqual(table);
    disk.detach();

    await using guest = powerOn(disk.file);
    const whatRuns = "findmnt -no SOURCE /; cat /etc/note /srv/note";
    expect(await waitUntilUp(guest)).toBe("running");
    expect(await sh(guest, whatRuns)).toBe("rpool/ROOT/debian-1\nsecond\nfirst");
    expect(await sh(guest, "zpool list -Ho bootfs; zfs list -Ho name -d 1 rpool/ROOT")).toBe(
      "rpool/ROOT/debian-1\nrpool/ROOT\nrpool/ROOT/debian\nrpool/ROOT/debian-1",
    );
    await sh(guest, "beadm activate debian");
    expect((await restart(guest)).name).toBe("debian");
    expect(await waitUntilUp(guest)).toBe("running");
    expect(await sh(guest, whatRuns)).toBe("rpool/ROOT/debian\nfirst\nfirst");
    expect(guest.transcript).not.toContain("taking it back");
  },
  LONG,
);
