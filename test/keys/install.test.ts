import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { begin } from "../interview/driver.js";
import { gharial, scratch, skipUnlessRoot, tool } from "../support/commands.js";
import { standInDisk } from "../support/disks.js";
import { installableAnswers, installedDisk } from "../support/interview.js";
import { headerOf, ok, PASSPHRASE, RECOVERY_KEY, secretFile, startTang, volumeKeyOf } from "./support.js";

beforeEach(skipUnlessRoot);

const encrypted = (encryption: object) => ({ target: { pools: [{ type: "btrfs", encryption }] } });

test("the installer encrypts btrfs, shows the recovery key, and later adds to the locked pool", async () => {
  const disk = standInDisk({ size: "6G" });
  const { file } = installableAnswers();
  const { goTo, answer, field, install, notes, saved } = await begin([disk], { file });
  await goTo("disks");
  answer({ encrypt: true });
  answer({ passphrase: "schöne Grüße" });
  expect(field("passphrase").error).toContain("cannot be typed at boot");
  answer({ passphrase: PASSPHRASE, passphraseAgain: PASSPHRASE });
  await install("finish");
  const [recoveryKey] = RECOVERY_KEY.exec(notes("plain").join());
  expect(volumeKeyOf(headerOf(disk.path), recoveryKey)).toBeDefined();
  const manifest = readFileSync(await saved(), "utf8");
  expect(manifest).toMatch(/type: btrfs/);
  expect(manifest).not.toMatch(new RegExp(`${PASSPHRASE}|${recoveryKey}`));

  const later = await begin([disk], { file: installableAnswers({ target: { pools: [{ action: "existing" }] } }).file });
  await later.goTo("summary", { passphrase: PASSPHRASE, passphraseAgain: PASSPHRASE });
  await later.install("finish");
  expect(later.notes("plain").join()).not.toMatch(RECOVERY_KEY);
  expect(await ok(disk.path, ["beadm", "list", "-Ho", "name"], recoveryKey)).toBe("debian\ndebian-1\n");
  const tables = await ok(disk.path, [
    "beadm",
    "exec",
    "debian-1",
    "--",
    "bash",
    "-c",
    'echo "$(</etc/fstab)$(</etc/crypttab)"',
  ]);
  expect(tables).toMatch(/^\/dev\/mapper\/(swap-\S+) none swap .*\1 PARTUUID=\S+ \/dev\/urandom plain,swap/m);
});

test("an install onto a disk resumes, and leaves its secrets in no state, log or cache", async () => {
  const disk = standInDisk({ size: "3G" });
  const home = scratch();
  const { file } = installableAnswers(encrypted({ passphraseFile: secretFile() }));
  const install = (...more: string[]) =>
    gharial(["install", file, "--disk", disk.path, "--yes", "--debug", ...more], {
      env: { XDG_STATE_HOME: home, GHARIAL_CACHE: join(home, "cache") },
    });
  const paused = await install("--pause-before", "finish");
  expect(paused.status, paused.stderr).toBe(0);
  const key = volumeKeyOf(headerOf(disk.path), PASSPHRASE);
  expect(readdirSync(home)).toContain("gharial");
  expect(tool("sh", "-c", 'grep -rlae "$1" -e "$2" "$0" || :', home, PASSPHRASE, key)).toBe("");

  const { status, stdout, stderr } = await install("--resume", "--json");
  expect(status, stderr).toBe(0);
  const { recoveryKey } = JSON.parse(stdout).keys;
  expect(volumeKeyOf(headerOf(disk.path), recoveryKey)).toBe(key);
  const logs = await ok(disk.path, [
    "beadm",
    "exec",
    "debian",
    "--",
    "bash",
    "-c",
    'for file in /var/log/gharial/*; do echo "$(<$file)"; done',
  ]);
  expect(logs).toContain("luksFormat");
  for (const secret of [PASSPHRASE, recoveryKey, key]) expect(logs + paused.stderr + stderr).not.toContain(secret);
});

test("what could not be unlocked is refused before the disk is touched", async () => {
  const disk = standInDisk({ size: "3G" });
  const { url } = await startTang();
  const writes = disk.writes();
  const untypable = secretFile("schöne Grüße\n");
  for (const [encryption, message] of [
    [
      { passphraseFile: untypable },
      `${untypable}: character 4 of the passphrase cannot be typed at boot with the keymap us`,
    ],
    [{ passphraseFile: secretFile(), tang: [{ url, thumbprint: "x".repeat(43) }] }, "has no key with the thumbprint"],
  ]) {
    const args = ["install", installableAnswers(encrypted(encryption)).file, "--disk", disk.path, "--yes"];
    const outcome = await gharial(args, { env: { XDG_STATE_HOME: scratch() } });
    expect(outcome).toMatchObject({ status: 2, stderr: expect.stringContaining(message) });
  }
  expect(disk.writes()).toBe(writes);
});

test("a pool that is there and plain cannot be asked to be encrypted", async () => {
  const { file } = installableAnswers({ target: { pools: [{ action: "existing", encryption: {} }] } });
  const { stderr } = await gharial(["install", file, "--disk", (await installedDisk()).path, "--dry-run"]);
  expect(stderr).toContain("the pool rpool is not encrypted, and only a new pool can be");
});
