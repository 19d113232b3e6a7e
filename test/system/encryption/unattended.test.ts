import { spawnSync } from "node:child_process";
import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { headerOf, ok, PASSPHRASE, secretFile, startTang, tangKeys, volumeKeyOf, waysOf } from "../../keys/support.js";
import { binPath, gharial, scratch, skipUnlessRoot, tool } from "../../support/commands.js";
import { sh } from "../../support/guest.js";
import { nextBoot, powerOn, restart, statusOf, waitUntilUp } from "../../support/machine.js";
import {
  answer,
  encryptedImage,
  encryptedManifest,
  freePort,
  MINUTES,
  PROMPT,
  promptsIn,
  tpm,
  withoutTpm,
} from "./machine.js";

beforeEach(skipUnlessRoot);

const QUICK = "echo SETTLE=0 >>/etc/gharial/update.conf";
/** On QEMU's own network, which reaches nothing else. */
const TANG = "10.0.2.100";

test.for(["trixie", "bookworm"] as const)(
  "on %s the first boot sets up the TPM, and an update, a fallback and a new firmware need no typing",
  { timeout: 30 * MINUTES },
  async (suite) => {
    const image = await encryptedImage(suite);
    const state = scratch();
    {
      await using guest = powerOn(image, { extraArguments: await tpm(state) });
      await answer(guest);
      expect(await waitUntilUp(guest)).toBe("running");
      expect(await sh(guest, "journalctl -o cat -u gharial-keys; gharial key list")).toMatch(/^\d+ +tpm *$/m);
      await sh(guest, `gharial update -- sh -c '${QUICK}'`);
      expect(await restart(guest)).toEqual({ name: "debian-1", onTrial: true });
      expect(await waitUntilUp(guest)).toBe("running");
      expect(await statusOf(guest)).toMatchObject({ default: "debian-1" });
      expect(promptsIn(guest)).toBe(1);
      await guest.powerOff();
    }
    await ok(image, ["update", "--", "sh", "-ec", "dpkg --remove clevis-tpm2; update-initramfs -u"]);
    {
      await using guest = powerOn(image, { firmware: "uefi", extraArguments: await tpm(state) });
      expect(await nextBoot(guest)).toEqual({ name: "debian-2", onTrial: true });
      await guest.waitFor(/the pool did not unlock by itself/);
      expect(await nextBoot(guest)).toEqual({ name: "debian-1", onTrial: false });
      await guest.waitForShell();
      expect((await statusOf(guest)).trial).toMatchObject({ name: "debian-2", state: "failed" });
      expect(promptsIn(guest)).toBe(0);
    }
    await using elsewhere = powerOn(image, { extraArguments: await tpm() });
    await elsewhere.waitFor(/the TPM did not unlock the pool/);
    await elsewhere.waitFor(PROMPT);
  },
);

test("Tang unlocks it, and while the server is down it asks and keeps trying", { timeout: 20 * MINUTES }, async () => {
  const image = await withoutTpm(await encryptedImage());
  const { folder, thumbprint } = tangKeys();
  const bind = `ip link set lo up; ip address add ${TANG}/32 dev lo
    systemd-socket-activate --accept --inetd --listen ${TANG}:80 /usr/libexec/tangd "$0" 2>/dev/null &
    sleep 1; GHARIAL_PASSPHRASE_FILE=$1 "$2" "$3" key -r "$4" add tang http://${TANG} "$5"; kill $!`;
  tool(
    "unshare",
    "--net",
    "sh",
    "-ec",
    bind,
    folder,
    secretFile(),
    process.execPath,
    binPath("gharial"),
    image,
    thumbprint,
  );
  const way = (await waysOf(image)).find(({ kind }) => kind === "tang");
  expect(way).toEqual({ id: way.id, kind: "tang", url: `http://${TANG}`, thumbprint });

  const [server, down] = ["server", "down"].map((name) => join(scratch(), name));
  writeFileSync(server, `#!/bin/sh\n[ -e ${down} ] || exec /usr/libexec/tangd ${folder} 2>/dev/null\n`, {
    mode: 0o755,
  });
  const network = `user,id=net,restrict=on,guestfwd=tcp:${TANG}:80-cmd:${server}`;
  await using guest = powerOn(image, {
    extraArguments: ["-netdev", network, "-device", "virtio-net-pci,netdev=net,romfile="],
  });
  const wayIn = async () => {
    await guest.waitForShell();
    return sh(guest, "cat /run/gharial/unlock/way");
  };
  expect(await wayIn()).toBe("tang");

  writeFileSync(down, "");
  await restart(guest);
  await answer(guest);
  expect(await wayIn()).toBe("console");

  // That boot needed a person, so the trial of its update may wait for one too.
  await sh(guest, `gharial update -- sh -c '${QUICK}'`);
  expect(await restart(guest)).toEqual({ name: "debian-1", onTrial: true });
  await guest.waitFor(PROMPT);
  await guest.waitFor(/IP-Config: \S+ complete/);
  rmSync(down);
  expect(await wayIn()).toBe("tang");
  expect(await sh(guest, "systemctl is-system-running --wait; ip -4 -o address show dynamic | wc -l")).toBe(
    "running\n1",
  );
  expect(await statusOf(guest)).toMatchObject({ default: "debian-1" });
});

test("an administrator unlocks it over SSH, after an update that broke SSH has fallen back", {
  timeout: 20 * MINUTES,
}, async () => {
  const image = await withoutTpm(await encryptedImage());
  const [ours, stranger, knownHosts] = ["ours", "stranger", "known"].map((name) => join(scratch(), name));
  for (const identity of [ours, stranger]) tool("ssh-keygen", "-qN", "", "-t", "ed25519", "-f", identity);
  await ok(image, ["key", "add", "ssh", `${ours}.pub`]);
  const { hostKey } = (await waysOf(image)).find(({ kind }) => kind === "ssh");
  await ok(image, ["update", "--", "sh", "-ec", "dpkg --remove dropbear-bin; update-initramfs -u"]);

  const sshPort = await freePort();
  const ssh = (identity: string, input: string) => {
    const options = [
      "BatchMode=yes",
      "IdentitiesOnly=yes",
      "StrictHostKeyChecking=accept-new",
      `UserKnownHostsFile=${knownHosts}`,
    ];
    const args = ["-F", "none", "-p", String(sshPort), "-i", identity, ...options.flatMap((option) => ["-o", option])];
    return spawnSync("ssh", [...args, "root@127.0.0.1", "id"], { input, encoding: "utf8", timeout: 2 * MINUTES });
  };
  await using guest = powerOn(image, { network: "isolated", sshPort });
  expect(await nextBoot(guest)).toEqual({ name: "debian-1", onTrial: true });
  await guest.waitFor(/the pool cannot be unlocked over SSH/);
  expect(await nextBoot(guest)).toEqual({ name: "debian", onTrial: false });
  await guest.waitFor(/IP-Config: \S+ complete/);
  await expect.poll(() => ssh(stranger, `${PASSPHRASE}\n`).stderr, { interval: 2000 }).toContain("Permission denied");
  expect(tool("ssh-keygen", "-lf", knownHosts)).toContain(hostKey);

  const { stdout } = ssh(ours, `not this one\n${PASSPHRASE}\n`);
  expect(stdout).toMatch(/The passphrase is wrong.*The pool is unlocked/s);
  expect(stdout).not.toContain("uid=0");
  expect(await waitUntilUp(guest)).toBe("running");
  expect(await sh(guest, "cat /run/gharial/unlock/way; grep -lx dropbear /proc/*/comm || :")).toBe("ssh");
});

test("an install binds the manifest's server that answers, and leaves the other to a later boot", async () => {
  const [up, down] = [await startTang(), await startTang()];
  down.stop();
  const tang = [up, down].map(({ url, thumbprint }) => ({ url, thumbprint }));
  const [manifest, image] = ["m.yaml", "disk.img"].map((name) => join(scratch(), name));
  writeFileSync(manifest, JSON.stringify(encryptedManifest({ tang, recoveryKey: false })));
  const { status, stdout, stderr } = await gharial(["install", manifest, "--image", image]);
  expect(status, stderr).toBe(0);
  expect(stderr).toContain(`the Tang server ${down.url} is set up only at the first boot that reaches it`);
  expect(stdout).toContain(`The first boot sets up ${down.url}.`);

  const header = headerOf(image);
  const { jwe } = JSON.parse(tool("cryptsetup", "token", "export", "--token-id", "1", header));
  const compact = [jwe.protected, jwe.encrypted_key, jwe.iv, jwe.ciphertext, jwe.tag].join(".");
  const secret = await ok(image, [
    "beadm",
    "exec",
    "debian",
    "--",
    "sh",
    "-c",
    `printf %s ${compact} | clevis decrypt`,
  ]);
  expect(volumeKeyOf(header, secret)).toBeDefined();
  expect((await waysOf(image)).map(({ kind, pending }) => [kind, pending])).toEqual([
    ["passphrase", undefined],
    ["tang", undefined],
    ["tang", true],
  ]);
});
