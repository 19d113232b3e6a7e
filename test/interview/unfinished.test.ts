import { existsSync } from "node:fs";
import { beforeEach, expect, test } from "vitest";
import { gharial, skipUnlessRoot, tool } from "../support/commands.js";
import { standInDisk } from "../support/disks.js";
import { installableAnswers, installedDisk, usedDisk } from "../support/interview.js";
import { begin, USER } from "./driver.js";

beforeEach(skipUnlessRoot);

async function stopHalfWay({ install, act, view }, answers) {
  answers.hold();
  await install("progress");
  await expect.poll(() => existsSync(answers.reached) || view().page === "failed").toBe(true);
  act("stop");
  await expect.poll(() => view().page).toBe("failed");
  answers.release();
}

const listed = async ({ path }) => (await gharial(["beadm", "-r", path, "list", "-H", "-o", "name"])).stdout;

/** The boot environments in the pool, by btrfs's own account. */
const subvolumes = (disk) =>
  disk.onPartition(4, `unshare --mount sh -ec 'mount -o ro "$0" /mnt; ls /mnt/ROOT' "$1"`).trim().split("\n");

test.each([
  ["gpt", "label: gpt\n,1G\n"],
  ["mbr", "label: dos\n,1G\n"],
])("on %s, what a stopped install made is not offered for upgrade, and its space is used again", async (_, table) => {
  const disk = standInDisk({ size: "6G", table });
  disk.onPartition(1, 'mkfs.ext4 -q -L photos "$1"');
  const [theirs] = disk.partitions();
  const answers = installableAnswers();
  const interview = await begin([disk], { file: answers.file });
  const { goTo, act, field, notes, install, saved } = interview;
  await goTo("summary", { layout: "free" });
  await stopHalfWay(interview, answers);
  const made = disk.partitions().length;

  act("revise");
  await goTo("mode");
  expect(field("mode").options.map(({ value }) => value)).toEqual(["fresh"]);
  await goTo("confirm");
  expect(notes("warning")[0]).toContain("the partitions of an install that did not finish: 2, 3");
  expect(tool("cat", await saved())).not.toContain("delete");
  await install("finish");
  expect([disk.partitions()[0], disk.partitions().length, await listed(disk)]).toEqual([theirs, made, "debian\n"]);

  const later = await begin([disk], { file: answers.file });
  await later.goTo("disks");
  later.answer({ layout: "free" });
  expect(later.field("disk").error).toContain("holds a Gharial system already");
});

test("an installer that has no record of the stopped install knows its partitions too", async () => {
  const disk = usedDisk();
  const first = await begin([disk]);
  await first.goTo("summary", { ...USER, layout: "free" });
  await first.install("failed");

  const { goTo, field, notes } = await begin([disk]);
  await goTo("disks");
  expect(field("disk").options[0].detail).toBe('ext4 "photos", an unfinished install');
  await goTo("confirm", { ...USER, layout: "free" });
  expect(notes("warning")).toEqual([expect.stringContaining("did not finish: 3, 4, 5, 6, 7.")]);
});

test("a system whose boot menu is lost is not taken for a leftover", async () => {
  const disk = await installedDisk();
  disk.onPartition(3, 'mkfs.ext4 -q -F "$1"');
  const { goTo, answer, field } = await begin([disk]);
  await goTo("disks");
  answer({ layout: "free" });
  expect(field("disk").error).toContain("holds a Gharial system already");
});

test("a stopped upgrade is not listed as a system, and the next install takes its place", async () => {
  const disk = await installedDisk();
  const answers = installableAnswers({ target: { pools: [{ action: "existing" }] } });
  const interview = await begin([disk], { file: answers.file });
  const { goTo, act, field, notes, install } = interview;
  await stopHalfWay(interview, answers);
  expect([subvolumes(disk), await listed(disk)]).toEqual([["debian", "first"], "first\n"]);
  expect((await gharial(["disks", disk.path])).stdout).toContain("boot environment debian (unfinished)");

  act("revise");
  await goTo("mode");
  expect(field("mode").options[1].detail).toBe("Boot environment: first");
  await goTo("summary");
  expect(notes("warning")).toContainEqual(expect.stringContaining("debian, which an install did not finish"));
  await install("finish");
  expect([subvolumes(disk), await listed(disk)]).toEqual([["debian", "first"], "debian\nfirst\n"]);
  expect((await gharial(["beadm", "-r", disk.path, "list", "-s"])).stdout).not.toContain("unfinished");
});

test("a change to the boot environments clears a stopped upgrade, and trying again still ends well", async () => {
  const disk = await installedDisk();
  const answers = installableAnswers({ target: { pools: [{ action: "existing" }] } });
  const interview = await begin([disk], { file: answers.file });
  await stopHalfWay(interview, answers);
  expect((await gharial(["beadm", "-r", disk.path, "create", "second"])).status).toBe(0);
  expect(subvolumes(disk)).toEqual(["first", "second"]);
  interview.act("retry");
  await expect.poll(() => interview.view().page).not.toBe("progress");
  expect([interview.notes("danger"), await listed(disk)]).toEqual([[], "debian\nfirst\nsecond\n"]);
});

test("no other command destroys the boot environment of an upgrade that is running", async () => {
  const disk = await installedDisk();
  const answers = installableAnswers({ target: { pools: [{ action: "existing" }] } });
  const { install, view } = await begin([disk], { file: answers.file });
  answers.hold();
  await install("progress");
  await expect.poll(() => existsSync(answers.reached)).toBe(true);
  expect((await gharial(["beadm", "-r", disk.path, "create", "second"])).status).not.toBe(0);
  answers.release();
  await expect.poll(() => view().page).toBe("finish");
});

test.each([
  ["holds something new", (disk) => disk.onPartition(2, 'mkswap -q -L newcomer "$1"')],
  ["has no room left", (disk) => tool("sh", "-c", `echo , | sfdisk -q --no-tell-kernel --append ${disk.path}`)],
])("trying again on a disk that %s leads back to the disks", async (_, change) => {
  const disk = usedDisk();
  const { goTo, act, view, notes, install, settled } = await begin([disk]);
  await goTo("confirm", { ...USER, layout: "free" });
  change(disk);
  await install("failed");
  const writes = disk.writes();
  act("retry");
  await settled();
  expect([view().page, notes("warning")[0], disk.writes()]).toEqual([
    "disks",
    expect.stringContaining("changed"),
    writes,
  ]);
});
