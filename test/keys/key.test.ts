import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { scratch, skipUnlessRoot, tool } from "../support/commands.js";
import { programFiles, systemImage } from "../support/pools.js";
import { inTerminal } from "../support/terminal.js";
import {
  cutOutPool,
  headerOf,
  ok,
  PASSPHRASE,
  RECOVERY_KEY,
  secretFile,
  unlocked,
  volumeKeyOf,
  waysOf,
} from "./support.js";

beforeEach(skipUnlessRoot);

const encryptedImage = (files = {}) => systemImage({ size: 400, passphrase: PASSPHRASE, files });
const kindsOf = async (image: string, passphrase?: string) => (await waysOf(image, passphrase)).map(({ kind }) => kind);
const addPassphrase = (text: string) => ["key", "add", "passphrase", "--new-passphrase-file", secretFile(text)];
const addRecoveryKey = async (image: string) => RECOVERY_KEY.exec(await ok(image, ["key", "add", "recovery"]))[0];

test("keys are added, changed and removed, and the last that can be typed stays", async () => {
  const image = await encryptedImage();
  const last = await unlocked(image, ["key", "remove", "0"]);
  expect(last).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("Add another passphrase or a recovery key"),
  });

  const recoveryKey = await addRecoveryKey(image);
  expect(await ok(image, addPassphrase("a second one\r\n"))).toMatch(/0 +passphrase\s+1 +recovery\s+2 +passphrase/);
  const change = ["key", "change", "--new-passphrase-file", secretFile("a third one")];
  expect((await unlocked(image, change)).stderr).toContain("there are several passphrases");
  expect((await unlocked(image, [...change, "1"])).stderr).toContain("key 1 is no passphrase");
  await ok(image, [...change, "2"]);
  await ok(image, ["key", "remove", "0"]);
  const header = headerOf(image);
  const opens = [PASSPHRASE, "a second one", "a third one", recoveryKey].map((key) => !!volumeKeyOf(header, key));
  expect(opens).toEqual([false, false, true, true]);

  const asTyped = recoveryKey.toUpperCase().replaceAll("-", " ");
  await ok(image, ["key", "remove", "3"], asTyped);
  expect((await unlocked(image, ["key", "remove", "1"], asTyped)).status).toBe(1);
  expect((await unlocked(image, ["key", "remove", "7"], asTyped)).stderr).toContain("there is no key 7");
});

test("on a terminal a wrong passphrase is asked for again, a new one twice, and none is shown", async () => {
  const image = await encryptedImage();
  const { press, shows, screen } = inTerminal(["key", "-r", image, "change"]);
  for (const [question, typed] of [
    [/^Passphrase for rpool:/m, "not the right one"],
    [/is wrong\nPassphrase for rpool:/, PASSPHRASE],
    [/New passphrase for rpool:/, "a newer canary"],
    [/The same again:/, "a newer canary"],
  ]) {
    await shows(question);
    press(typed, "Enter");
  }
  await shows(/The passphrase is changed.*status 0/s);
  expect(screen()).not.toContain("canary");
  expect(volumeKeyOf(headerOf(image), "a newer canary")).toBeDefined();
});

test("a slot whose token was never written does not count as a way in", async () => {
  const image = await encryptedImage();
  const header = headerOf(image);
  const cheap = ["--pbkdf", "pbkdf2", "--pbkdf-force-iterations", "1000"];
  tool("cryptsetup", "luksAddKey", "-q", ...cheap, "--key-file", secretFile(), header, secretFile("known to nobody"));
  const { start } = JSON.parse(tool("sfdisk", "--json", image)).partitiontable.partitions.at(-1);
  tool("dd", `if=${header}`, `of=${image}`, `seek=${start}`, "conv=notrunc", "status=none");
  expect(await kindsOf(image)).toEqual(["passphrase", "unknown"]);
  expect((await unlocked(image, ["key", "remove", "0"])).status).toBe(1);
});

test("a new passphrase must fit the system's keymap", async () => {
  const image = await encryptedImage({ "bin/setupcon": "", "etc/default/keyboard": 'XKBLAYOUT="de"\n' });
  await ok(image, addPassphrase("schöne Grüße"));
  const { status, stderr } = await unlocked(image, addPassphrase("пароль пароль"));
  expect([status, stderr]).toEqual([
    2,
    expect.stringContaining("character 1 of the passphrase cannot be typed at boot with the keymap de"),
  ]);
});

test("a saved header opens the pool after the one on the disk is lost", async () => {
  const image = await encryptedImage();
  const file = join(scratch(), "header");
  await ok(image, ["key", "backup", file]);
  expect((await unlocked(image, ["key", "backup", file])).stderr).toContain("already exists");
  const pool = cutOutPool(image);
  const key = volumeKeyOf(pool, PASSPHRASE);
  tool("dd", "if=/dev/zero", `of=${pool}`, "bs=1M", "count=16", "conv=notrunc", "status=none");
  tool("cryptsetup", "luksHeaderRestore", "-q", "--header-backup-file", file, pool);
  expect(volumeKeyOf(pool, PASSPHRASE)).toBe(key);
});

test("a copy gets a volume key, a recovery key and an SSH host key of its own, and its TPM stays pending", async () => {
  const software = { ...programFiles("sh"), "usr/bin/clevis-decrypt-tpm2": "", "usr/sbin/dropbear": "" };
  const image = await encryptedImage({ ...software, "usr/bin/update-initramfs": "#!/bin/sh\n" });
  const identity = join(scratch(), "id");
  tool("ssh-keygen", "-qN", "", "-t", "ed25519", "-f", identity);
  await ok(image, ["key", "add", "ssh", `${identity}.pub`]);
  expect((await unlocked(image, ["key", "add", "tpm"])).stderr).toContain("the TPM is set up at the next boot");
  const oldRecoveryKey = await addRecoveryKey(image);
  const before = { key: volumeKeyOf(headerOf(image), PASSPHRASE), ways: await waysOf(image) };

  const recoveryKey = RECOVERY_KEY.exec(await ok(image, ["key", "change", "--volume-key"]))[0];
  const header = headerOf(image);
  expect(volumeKeyOf(header, PASSPHRASE)).not.toBe(before.key);
  expect(volumeKeyOf(header, recoveryKey)).toBe(volumeKeyOf(header, PASSPHRASE));
  expect(volumeKeyOf(header, oldRecoveryKey)).toBeUndefined();
  const ways = await waysOf(image);
  expect(ways.map(({ kind }) => kind).sort()).toEqual(["passphrase", "recovery", "ssh", "tpm"]);
  const [old, now] = [before.ways, ways].map((list) => list.find(({ kind }) => kind === "ssh"));
  expect(now.authorizedKeys).toEqual(old.authorizedKeys);
  expect(now.hostKey).not.toBe(old.hostKey);
  expect(await ok(image, ["beadm", "list", "-Ho", "name"])).toBe("first\n");
});

test("a change of the volume key that was stopped is finished by the same command", async () => {
  const image = await encryptedImage();
  const { start, size } = JSON.parse(tool("sfdisk", "--json", image)).partitiontable.partitions.at(-1);
  const begin = `device=$(losetup --find --show --offset ${start * 512} --sizelimit ${size * 512} "$0")
    cryptsetup reencrypt -q --init-only --force-offline-reencrypt --pbkdf-memory 32 --pbkdf-force-iterations 4 --key-file "$1" $device
    losetup --detach $device`;
  tool("sh", "-ec", begin, image, secretFile());
  await ok(image, ["key", "change", "--volume-key"]);
  expect((await kindsOf(image)).sort()).toEqual(["passphrase", "recovery"]);
});

test("what cannot work is refused with its cause, and changes nothing", async () => {
  const image = await encryptedImage();
  const keys = join(scratch(), "keys");
  writeFileSync(keys, "# mine\nssh-ed25519 AAAAC3NzaC1lZDI1NTE5\n");
  for (const [args, message] of [
    [["add", "tpm"], "the system lacks clevis-tpm2"],
    [["add", "tang", "192.0.2.1", "x".repeat(43)], "no address of the form"],
    [["add", "tang", "http://127.0.0.1:1", "short"], "is no thumbprint"],
    [["add", "ssh", keys], `${keys}:2`],
    [["add", "passphrase"], "--new-passphrase-file"],
    [["remove", "first"], "is not the number of a key"],
    [["change", "--volume-key", "0"], "takes no number"],
  ]) {
    expect((await unlocked(image, ["key", ...args])).stderr).toContain(message);
  }
  expect(await kindsOf(image)).toEqual(["passphrase"]);
  expect((await unlocked(await systemImage(), ["key", "list"])).stderr).toContain("the pool rpool is not encrypted");
});
