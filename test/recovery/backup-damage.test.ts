import { closeSync, openSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { verifyStream } from "../../src/recovery/backup.js";
import { binPath, gharial, repository, scratch, skipUnlessRoot, tool } from "../support/commands.js";
import { blank, nativeListing, POOL_TYPE, readIn, standInGrub, systemImage, writeIn } from "../support/pools.js";

beforeEach(skipUnlessRoot);

const run = (args: string[], input?: Buffer) => gharial(args, { env: { TMPDIR: scratch() }, input });
const refusal = (...words: string[]) => ({
  status: 2,
  stderr: expect.stringMatching(new RegExp(words.join(".*"), "s")),
});

function saved(bytes: Buffer) {
  const file = join(scratch(), "stream");
  writeFileSync(file, bytes);
  return file;
}

function flipped(bytes: Buffer, at: number, bit = 1) {
  const copy = Buffer.from(bytes);
  copy[at] ^= bit;
  return copy;
}

const exportOf = (image: string, name: string) => {
  const file = join(scratch(), "export");
  tool("sh", "-c", 'node "$0" -r "$1" export "$2" >"$3"', binPath("beadm"), image, name, file);
  return readFileSync(file);
};

async function backupOf(image: string) {
  const file = join(scratch(), "backup");
  expect(await run(["backup", "-r", image, file])).toMatchObject({ status: 0 });
  return readFileSync(file);
}

/** A disk with something to lose, and a test that it has lost nothing. */
function usedDisk() {
  const disk = blank();
  tool("sh", "-c", `echo 'name=precious' | sfdisk -q --no-tell-kernel --label gpt ${disk}`);
  const state = () => tool("sh", "-c", `stat -c '%b %y' ${disk}; sfdisk -d ${disk}`);
  const before = state();
  return { disk, expectUntouched: () => expect(state()).toBe(before) };
}

test("a flipped bit anywhere in a backup or an export is found", async () => {
  const image = await systemImage();
  for (const whole of [await backupOf(image), exportOf(image, "first")]) {
    const file = saved(whole);
    const verdictOn = async (bytes: Buffer) => {
      writeFileSync(file, bytes);
      const fd = openSync(file, "r");
      return verifyStream(fd, {})
        .then(() => "whole", String)
        .finally(() => closeSync(fd));
    };
    expect(await verdictOn(whole)).toBe("whole");
    // Every byte of the headers and of what lies around them, and a sample of the data.
    const text = whole.toString("latin1");
    const headers = [...text.matchAll(/\{"(gharial|children|datasets)":.*\n/g)];
    const isNear = (at: number) =>
      headers.some(({ index, 0: line }) => at > index - 40 && at < index + line.length + 8);
    const missed = [];
    for (let at = 0; at < whole.length; at++) {
      if (!isNear(at) && at < whole.length - 80 && at % Math.ceil(whole.length / 100) !== 0) continue;
      const verdict = await verdictOn(flipped(whole, at, 1 << (at % 8)));
      if (!verdict.includes("damaged")) missed.push([at, verdict]);
    }
    expect([headers.length > 1, missed]).toEqual([true, []]);
  }
});

test("a damaged backup is refused by the check, by a dry run, and before the disk is erased", async () => {
  const image = await systemImage({ files: { ...standInGrub(), "etc/note": "noteworthy" } });
  const whole = await backupOf(image);
  const { disk, expectUntouched } = usedDisk();
  expect((await run(["backup", "--verify", "-"], whole)).stdout).toContain("No damage was found");
  expect((await run(["backup", "--verify", saved(Buffer.concat([whole, whole]))])).stderr).toContain("goes on after");

  const short = whole.subarray(0, -1000);
  const file = saved(short);
  for (const args of [
    ["backup", "--verify", file],
    ["restore", file, disk, "--dry-run"],
    ["restore", file, disk, "--yes"],
  ]) {
    expect(await run(args)).toMatchObject(refusal(file, "damaged: it ends too early, in the part for first"));
  }
  for (const at of [whole.indexOf('"/home"') + 3, whole.length >> 1]) {
    expect(await run(["restore", saved(flipped(whole, at)), disk, "--yes"])).toMatchObject(
      refusal("damaged", "checksum"),
    );
  }
  expect(await run(["restore", "/dev/stdin", disk, "--yes"], short)).toMatchObject(refusal("Nothing was written"));
  expect(await run(["restore", "-", disk], whole)).toMatchObject(refusal("--yes"));
  expectUntouched();

  expect(await run(["restore", "-", disk, "--yes"], whole)).toMatchObject({ status: 0 });
  expect(await readIn(disk, "ROOT/first", "etc/note")).toBe("noteworthy");
  expect(await run(["restore", file, disk, "--yes", "--no-verify"])).toMatchObject(refusal("damaged", "does not boot"));
});

test("a pipe goes straight onto a blank disk, and is refused for a used one if there is no room to check it", async () => {
  const whole = await backupOf(await systemImage({ files: standInGrub() }));
  const small = scratch();
  const wrapper = ["unshare", "--mount", "sh", "-c", `mount -t tmpfs -o size=1M none ${small} && exec "$@"`, "sh"];
  const restoreOnto = (disk: string) =>
    gharial(["restore", "-", disk, "--yes"], { env: { TMPDIR: small }, wrapper, input: whole });
  const { disk, expectUntouched } = usedDisk();
  expect(await restoreOnto(disk)).toMatchObject({ status: 1, stderr: expect.stringContaining("--no-verify") });
  expectUntouched();
  expect(await restoreOnto(blank())).toMatchObject({ status: 0 });
});

test("an export with a changed header is not imported", async () => {
  const image = await systemImage();
  await writeIn(image, "ROOT/first", { "etc/note": "noted" });
  const whole = exportOf(image, "first");
  const result = await run(["beadm", "-r", image, "import", "second"], flipped(whole, whole.indexOf("quiet")));
  expect(result).toMatchObject(refusal("damaged"));
  expect((await nativeListing(image)).datasets).toEqual(["ROOT/first"]);
});

test("the streams of release 0.1.0 pass the check, and damage in them is found as far as it can be", async ({
  skip,
}) => {
  if (POOL_TYPE !== "btrfs") skip("those streams are from btrfs");
  const folder = scratch();
  const names = ["system.backup", "second.be", "zone.be"];
  tool(
    "tar",
    "--zstd",
    "-xf",
    join(repository, "compat/0.1.0.tar.zst"),
    "-C",
    folder,
    ...names.map((name) => `./${name}`),
  );
  for (const name of names) {
    expect(await run(["backup", "--verify", join(folder, name)])).toMatchObject({
      status: 0,
      stderr: expect.stringContaining("without checksums"),
    });
  }
  const [backup, exported] = names.map((name) => readFileSync(join(folder, name)));
  const { disk, expectUntouched } = usedDisk();
  for (const bytes of [
    backup.subarray(0, -100),
    flipped(backup, backup.indexOf("kept")),
    flipped(backup, backup.indexOf('"/home"') + 3),
  ]) {
    expect(await run(["restore", saved(bytes), disk, "--yes"])).toMatchObject(refusal("damaged"));
  }
  expectUntouched();
  const broken = flipped(exported, exported.indexOf("noted"));
  expect(await run(["beadm", "-r", await systemImage(), "import", "old"], broken)).toMatchObject(refusal("damaged"));
});
