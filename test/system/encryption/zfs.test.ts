import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { PASSPHRASE, RECOVERY_KEY, secretFile } from "../../keys/support.js";
import { gharial, scratch, skipUnlessRoot, tool } from "../../support/commands.js";
import { sh } from "../../support/guest.js";
import { powerOn, restart, waitUntilUp } from "../../support/machine.js";
import { LONG, zfsManifest } from "../zfs/machine.js";
import { answer, promptsIn, tpm } from "./machine.js";

beforeEach(skipUnlessRoot);

test("ZFS takes a recovery key, and its TPM follows a change of the passphrase", { timeout: LONG }, async () => {
  const [manifest, image] = ["m.yaml", "disk.img"].map((name) => join(scratch(), name));
  const encryption = { passphraseFile: secretFile(), recoveryKey: true, tpm: true, ssh: true };
  const identity = join(scratch(), "id");
  tool("ssh-keygen", "-qN", "", "-t", "ed25519", "-f", identity);
  const system = { ...zfsManifest().system, root: { sshKeys: [tool("cat", `${identity}.pub`).trim()] } };
  writeFileSync(
    manifest,
    JSON.stringify({ ...zfsManifest(), system, target: { swap: "128M", pools: [{ encryption }] } }),
  );
  const { status, stdout, stderr } = await gharial(["install", manifest, "--image", image, "--debug"]);
  expect(status, stderr.slice(-3000)).toBe(0);
  const [recoveryKey] = RECOVERY_KEY.exec(stdout);
  for (const secret of [PASSPHRASE, recoveryKey]) expect(stderr).not.toContain(secret);

  await using guest = powerOn(image, { extraArguments: await tpm() });
  await answer(guest, "not the one");
  await guest.waitFor(/The passphrase is wrong/);
  await answer(guest, recoveryKey);
  expect(await waitUntilUp(guest)).toBe("running");
  expect(await sh(guest, "journalctl -o cat -u gharial-keys; gharial key list")).toMatch(/^\d+ +tpm *$/m);
  expect(await sh(guest, "ls /run/gharial/unlock; lsblk -nro TYPE,FSTYPE | grep ^crypt")).toBe("crypt swap");
  expect(await sh(guest, "stat -c %a /dev/zfs")).toBe("600");
  await sh(guest, `echo '${PASSPHRASE}' | zfs load-key -n rpool`);

  const change = "echo 'a new passphrase' >/run/new; gharial key change --new-passphrase-file /run/new";
  expect(RECOVERY_KEY.exec(await sh(guest, change))[0]).not.toBe(recoveryKey);
  await sh(guest, "zfs load-key -n rpool </run/new");
  await restart(guest);
  await guest.waitForShell();
  expect(await sh(guest, "cat /run/gharial/unlock/way")).toBe("tpm");
  expect(promptsIn(guest)).toBe(2);
});
