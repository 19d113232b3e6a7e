import { randomBytes } from "node:crypto";
import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, expect, onTestFinished, test } from "vitest";
import { openSystem } from "../../src/be/system.js";
import { BootEnvironments } from "../../src/library/be.js";
import { gharial, scratch, skipUnlessRoot, startBin, tool } from "../support/commands.js";
import { standInDisk } from "../support/disks.js";
import { tracesOf } from "../support/host.js";
import { blank, loaderView, shellFiles, standInGrub, systemImage } from "../support/pools.js";
import { cutOutPool, headerOf, ok, PASSPHRASE, secretFile, unlocked, volumeKeyOf } from "./support.js";

beforeEach(skipUnlessRoot);

const CANARY = "a line that nobody may find on the disk";
const encryptedImage = (files = {}) =>
  systemImage({ size: 512, passphrase: PASSPHRASE, files: { "etc/canary": CANARY, ...files } });

async function canaryIn(pool: string, passphrase = PASSPHRASE) {
  await using system = await openSystem(pool, { passphrase });
  await using files = await system.pool.open("ROOT/first");
  return readFileSync(join(files.root, "etc/canary"), "utf8");
}

test("cryptsetup decrypts what we have written into a sound btrfs, and the image has no plain text", async () => {
  const noise = randomBytes(3_000_001);
  const image = await encryptedImage({ noise });
  expect(tool("sh", "-c", 'grep -ac "$1\\|_BHRfS_M" "$0" || :', image, CANARY)).toBe("0\n");
  expect(statSync(image).blocks * 512).toBeLessThan(64 * 2 ** 20);
  expect(loaderView(image).default.line).toContain("gharial.luks");

  const pool = cutOutPool(image);
  const options = ["-q", "--force-offline-reencrypt", "--disable-locks", "--key-file", secretFile()];
  tool("cryptsetup", "reencrypt", "--decrypt", "--header", join(scratch(), "header"), ...options, pool);
  expect(tool("btrfs", "check", "--check-data-csum", pool)).toContain("no error found");
  const restored = scratch();
  tool("btrfs", "restore", pool, restored);
  expect(readFileSync(join(restored, "ROOT/first/noise")).equals(noise)).toBe(true);
  await expect.poll(() => tracesOf(image)).toEqual([]);
});

test("a passphrase file means the same however it was saved, and a wrong one is said to be wrong", async () => {
  const image = await encryptedImage();
  const utf16 = Buffer.from(`\uFEFF${PASSPHRASE}\r\n`, "utf16le");
  for (const saved of [`${PASSPHRASE}\n`, `\uFEFF${PASSPHRASE}\r\n`, utf16]) {
    expect(await unlocked(image, ["beadm", "list", "-Ho", "name"], saved)).toMatchObject({ stdout: "first\n" });
  }
  const wrong = await unlocked(image, ["beadm", "list", "--debug"], "not the passphrase");
  expect(wrong).toMatchObject({ status: 2, stderr: expect.stringContaining("the passphrase is wrong") });
  expect(wrong.stderr).not.toContain("not the passphrase");
  expect((await gharial(["beadm", "-r", image, "list"])).stderr).toContain("GHARIAL_PASSPHRASE_FILE");
});

test("a person who mistypes is asked again, three times in all", async () => {
  const pool = await encryptedImage();
  const typing = (...answers: string[]) => ({ pool, passphrase: { ask: async () => answers.shift() } });
  {
    await using bes = await BootEnvironments.open(typing("short", "long but wrong", PASSPHRASE));
    expect(await bes.list()).toMatchObject([{ name: "first" }]);
  }
  await expect.poll(() => tracesOf(pool)).toEqual([]);
  await expect(BootEnvironments.open(typing("a", "b", "c", PASSPHRASE))).rejects.toMatchObject({
    code: "wrong-passphrase",
  });
});

test("a mount outlasts its command and is shared, and nothing is left after the unmount or a kill", async () => {
  const image = await encryptedImage(shellFiles());
  onTestFinished(async () => void (await unlocked(image, ["beadm", "unmount", "-f", "first"])));
  const folder = /'(.*)'/.exec(await ok(image, ["beadm", "mount", "first"]))[1];
  tool("sh", "-c", 'echo later >"$0/etc/canary"', folder);
  expect(await canaryIn(image, "it is open already")).toBe("later\n");
  await ok(image, ["beadm", "unmount", "first"]);
  await expect.poll(() => tracesOf(image)).toEqual([]);

  const env = { GHARIAL_POOL: image, GHARIAL_PASSPHRASE_FILE: secretFile() };
  const { child, done } = startBin(
    "beadm",
    ["exec", "first", "--", "sh", "-c", "echo killed >/etc/canary; echo; sleep 99"],
    { env },
  );
  await new Promise((resolve) => child.stdout.once("data", resolve));
  child.kill("SIGKILL");
  await done;
  await expect.poll(() => tracesOf(image)).toEqual([]);
  expect(await canaryIn(image)).toBe("killed\n");
});

test("an attached disk gets the same keys under a uuid of its own, and each half opens alone", async () => {
  const image = await encryptedImage(standInGrub());
  const second = blank(600);
  await ok(image, ["mirror", "attach", second, "--yes"]);
  const headers = [image, second].map(headerOf);
  expect(new Set(headers.map((header) => tool("cryptsetup", "luksUUID", header))).size).toBe(2);
  expect(volumeKeyOf(headers[1], PASSPHRASE)).toBe(volumeKeyOf(headers[0], PASSPHRASE));
  expect(tool("sh", "-c", 'grep -ac "$1" "$0" || :', second, CANARY)).toBe("0\n");
  for (const half of [image, second]) expect(await canaryIn(half)).toBe(CANARY);

  const both = `${image},${second}`;
  await ok(both, ["key", "change", "--new-passphrase-file", secretFile("another passphrase")]);
  for (const half of [image, second]) expect(volumeKeyOf(headerOf(half), PASSPHRASE)).toBeUndefined();
  const alone = await unlocked(`${second},missing`, ["key", "add", "recovery"], "another passphrase");
  expect(alone.stderr).toContain("a disk of the mirror is missing");

  const third = blank(600);
  await ok(`${second},missing`, ["mirror", "replace", third, "--yes"], "another passphrase");
  expect(await canaryIn(third, "another passphrase")).toBe(CANARY);
  await ok(`${second},${third}`, ["mirror", "replace", second, blank(600), "--yes"], "another passphrase");
  expect(volumeKeyOf(headerOf(second), "another passphrase")).toBeUndefined();
});

test("a backup is restored encrypted, with a new passphrase and a new volume key", async () => {
  const image = await encryptedImage(standInGrub());
  const [backup, disk] = [join(scratch(), "backup"), blank(600)];
  expect((await unlocked(image, ["backup", backup])).stderr).toContain("the pool is encrypted, but");
  const untypable = await unlocked(image, ["restore", backup, disk, "--yes"], "schöne Grüße");
  expect(untypable.stderr).toContain("character 4 of the passphrase cannot be typed at boot with the keymap us");
  expect(statSync(disk).blocks).toBe(0);

  await ok(image, ["restore", backup, disk, "--yes"], "after the restore");
  expect(await canaryIn(disk, "after the restore")).toBe(CANARY);
  expect(volumeKeyOf(headerOf(disk), "after the restore")).not.toBe(volumeKeyOf(headerOf(image), PASSPHRASE));
  expect(loaderView(disk).default.line).toContain("gharial.luks");
});

test("discovery names a locked pool and its boot environments", async () => {
  const disk = standInDisk({ size: "512M" });
  tool("dd", `if=${await encryptedImage()}`, `of=${disk.path}`, "bs=1M", "conv=sparse,fsync", "status=none");
  const { pools } = JSON.parse((await gharial(["disks", disk.path, "--json"])).stdout);
  expect(pools).toMatchObject([{ name: "rpool", type: "btrfs", ours: true, encrypted: true, environments: ["first"] }]);
});
