import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { repository } from "../support/commands.js";
import { earlyBoot } from "./early-boot.js";

/** initramfs-tools resumes from hibernation in `local_premount`. Each tool here only says that it was called. */
const STAND_INS = [
  "local_top",
  "wait_for_udev",
  "local_premount",
  "modprobe",
  "zpool",
  "zfs",
  "mount",
  "wait_for_mirror",
]
  .map((name) => `${name}() { echo ${name} "$1" >&3; }`)
  .join("\n");

test("the initramfs tries to resume before it imports the pool", () => {
  const script = join(repository, "system/zfs/files/usr/share/initramfs-tools/scripts/gharial-zfs");
  const lines = [readFileSync(script, "utf8"), STAND_INS, "ROOT=ZFS=rpool/ROOT/a", "mountroot 3>&1"];
  const calls = earlyBoot("gharial.pool=7").sh(lines.join("\n")).stdout.split("\n");
  const decisive = calls.filter((call) => /^(local_premount|zpool import)/.test(call));
  expect(decisive).toEqual(["local_premount ", "zpool import"]);
});
