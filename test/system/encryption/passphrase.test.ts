import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { beforeEach, expect, test } from "vitest";
import { ok, PASSPHRASE, RECOVERY_KEY } from "../../keys/support.js";
import { gharial, scratch, skipUnlessRoot, tool } from "../../support/commands.js";
import { standInDisk } from "../../support/disks.js";
import { sh } from "../../support/guest.js";
import { nextBoot, powerOn, restart, statusOf, waitUntilUp } from "../../support/machine.js";
import {
  answer,
  encryptedImage,
  encryptedManifest,
  keyboard,
  MINUTES,
  PROMPT,
  promptsIn,
  withoutTpm,
} from "./machine.js";

beforeEach(skipUnlessRoot);

/** The keys that type the passphrase on a German keyboard, by their American names. */
const SWAPPED = "layz yebra canarz";
const TRIAL_PASSED = "systemctl is-system-running --wait; test -e /run/gharial/trial-passed";

async function install(manifest: object, args: string[]) {
  const folder = scratch();
  writeFileSync(join(folder, "m.yaml"), JSON.stringify(manifest));
  const outcome = await gharial(["install", join(folder, "m.yaml"), ...args], { env: { XDG_STATE_HOME: folder } });
  expect(outcome.status, outcome.stderr.slice(-3000)).toBe(0);
  return outcome;
}

test("a German keyboard unlocks an image on a larger disk, and cryptsetup alone opens another with its recovery key", async () => {
  const other = join(scratch(), "other.img");
  await install(encryptedManifest(), ["--image", other, "--pause-before", "boot"]);
  const { stdout, stderr } = await install(encryptedManifest(), ["--image", other, "--resume", "--debug"]);
  const [recoveryKey] = RECOVERY_KEY.exec(stdout);
  for (const secret of [PASSPHRASE, recoveryKey]) expect(stderr).not.toContain(secret);
  // From /etc/passwd and from the database of dpkg.
  expect(tool("sh", "-c", 'grep -ac "^root:x:0:0:root\\|^Status: install ok\\|$1" "$0" || :', other, PASSPHRASE)).toBe(
    "0\n",
  );

  const image = await withoutTpm(await encryptedImage());
  tool("truncate", "--size", "10G", image);
  const { extraArguments, press } = keyboard();
  await using guest = powerOn(image, { disks: [image, other], extraArguments });
  await guest.waitFor(PROMPT);
  guest.send("\x04");
  await answer(guest, SWAPPED);
  await guest.waitFor(/The passphrase is wrong/);
  await press([...Array.from(SWAPPED, (letter) => (letter === " " ? "spc" : letter)), "ret"]);
  expect(await waitUntilUp(guest)).toBe("running");
  expect(guest.transcript).not.toContain("yebra");

  expect(await sh(guest, "lsblk -nro TYPE,FSTYPE /dev/vda | grep ^crypt | sort")).toBe("crypt btrfs\ncrypt swap");
  expect(await sh(guest, "swapon --show=NAME --noheadings")).toMatch(/^\/dev\/dm-\d$/);
  expect(Number(await sh(guest, "findmnt -bno SIZE /"))).toBeGreaterThan(9 * 2 ** 30);
  expect(await sh(guest, "cd /run/gharial/unlock; grep . *")).toBe("console");
  expect((await guest.run(`grep -rla '${PASSPHRASE}' /etc /var/log /run --exclude=guest.*`)).output).toBe("");

  const rescue = `printf %s ${recoveryKey} | cryptsetup open /dev/vdb5 rescued
    mount -o ro /dev/mapper/rescued /mnt; cat /mnt/ROOT/debian/etc/hostname; umount /mnt; cryptsetup close rescued`;
  expect(await sh(guest, rescue)).toBe("debian");
  const ours = `echo ${recoveryKey} >/run/key; GHARIAL_PASSPHRASE_FILE=/run/key beadm -r /dev/vdb list -Ho name
    udevadm settle; lsblk -nro TYPE /dev/vdb | sort -u | xargs`;
  expect(await sh(guest, ours)).toBe("debian\ndisk part");
});

test("the wait for a passphrase does not count against a trial's deadline", { timeout: 20 * MINUTES }, async () => {
  const image = await withoutTpm(await encryptedImage());
  await ok(image, ["update", "--deadline", "120", "--", "sh", "-c", "echo SETTLE=0 >>/etc/gharial/update.conf"]);
  await using guest = powerOn(image);
  expect(await nextBoot(guest)).toEqual({ name: "debian-1", onTrial: true });
  await guest.waitFor(PROMPT);
  // Past the deadline, and past the last resort after it.
  await sleep((120 + 90) * 1000);
  guest.send(`${PASSPHRASE}\n`);
  await guest.waitForShell();
  await sh(guest, TRIAL_PASSED);
  expect(await statusOf(guest)).toMatchObject({ running: "debian-1", default: "debian-1" });
});

test("a mirror with a data pool asks once, and boots with each disk missing in turn", {
  timeout: 20 * MINUTES,
}, async () => {
  const [a, b, data] = ["4G", "4G", "1G"].map((size) => standInDisk({ size }));
  const manifest = encryptedManifest();
  const [root] = manifest.target.pools;
  const target = {
    ...manifest.target,
    disks: [{ pool: "rpool" }, { pool: "rpool" }, { pool: "tank" }],
    pools: [
      { ...root, root: true },
      { ...root, name: "tank" },
    ],
  };
  const system = { ...manifest.system, files: [{ path: "/tank/note", content: "kept" }] };
  await install({ ...manifest, target, system }, ["--yes", ...[a, b, data].flatMap(({ path }) => ["--disk", path])]);
  for (const disk of [a, b, data]) disk.detach();

  for (const [present, state] of [
    [[a, b], "healthy"],
    [[a], "degraded"],
    [[b], "degraded"],
  ]) {
    await using guest = powerOn(a.file, { disks: [...present, data].map(({ file }) => file), ephemeral: true });
    await answer(guest);
    await guest.waitForShell();
    expect((await statusOf(guest)).mirror.state).toBe(state);
    expect(await sh(guest, "systemctl start tank.mount; cat /tank/note")).toBe("kept");
    expect(promptsIn(guest)).toBe(1);
  }
});

test("a running system takes a new volume key and a second disk, which boots alone", {
  timeout: 40 * MINUTES,
}, async () => {
  const [image, second] = ["a.img", "b.img"].map((name) => join(scratch(), name));
  await install(encryptedManifest(), ["--image", image, "--size", "3G"]);
  tool("truncate", "--size", "3G", second);
  let recoveryKey;
  {
    await using guest = powerOn(image, { disks: [image, second] });
    await answer(guest);
    await waitUntilUp(guest);
    const digest = "cryptsetup luksDump /dev/vda5 | grep -A1 Digest:";
    const before = await sh(guest, digest);
    const renew = `echo '${PASSPHRASE}' >/run/key; export GHARIAL_PASSPHRASE_FILE=/run/key
      gharial key change --volume-key && gharial mirror attach /dev/vdb --yes`;
    const { status, output } = await guest.run(renew, 30 * MINUTES);
    expect(status, output).toBe(0);
    [recoveryKey] = RECOVERY_KEY.exec(output);
    expect(await sh(guest, digest)).not.toBe(before);
    await guest.powerOff();
  }
  await using guest = powerOn(second);
  await answer(guest, recoveryKey.toUpperCase().replaceAll("-", ""));
  await guest.waitForShell();
  expect((await statusOf(guest)).mirror.state).toBe("degraded");
});

test("a kernel crash leaves an encrypted dump, and asks for nothing", { timeout: 20 * MINUTES }, async () => {
  const image = join(scratch(), "disk.img");
  const manifest = encryptedManifest();
  await install({ ...manifest, target: { ...manifest.target, dump: "512M" } }, ["--image", image]);
  await using guest = powerOn(image);
  await answer(guest);
  expect(await waitUntilUp(guest)).toBe("running");
  await sh(guest, "sync");
  await restart(guest, "echo c >/proc/sysrq-trigger");
  await guest.waitFor(/makedumpfile Completed/, 10 * MINUTES);
  expect(promptsIn(guest)).toBe(1);
  await answer(guest);
  await waitUntilUp(guest);
  expect(await sh(guest, "findmnt -no SOURCE /var/crash; ls /var/crash/*")).toMatch(
    /^\/dev\/mapper\/dump-[^]*dump\.\d+/,
  );
  expect(tool("sh", "-c", 'grep -ac "^KDUMP   \\|^makedumpfile" "$0" || :', image)).toBe("0\n");
});
