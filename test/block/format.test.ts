import { closeSync, constants, openSync } from "node:fs";
import { beforeEach, expect, test } from "vitest";
import { runFormatter } from "../../src/block/format.js";
import { skipUnlessRoot, tool } from "../support/commands.js";
import { standInDisk } from "../support/disks.js";

beforeEach(skipUnlessRoot);

const claim = (path: string) => openSync(path, constants.O_RDONLY | constants.O_EXCL);
const typeOn = (path: string) => tool("sh", "-c", 'blkid -p -o value -s TYPE "$0" || :', path).trim();

test.for([
  ["mkfs.btrfs", ["--force"], "btrfs"],
  ["mkfs.ext4", ["-F"], "ext4"],
  ["mkfs.vfat", ["-I"], "vfat"],
  ["mkswap", [], "swap"],
])("%s waits out a short claim on the device", async ([command, flags, type]) => {
  const { path } = standInDisk({ size: "200M" });
  const held = claim(path);
  setTimeout(() => closeSync(held), 300);
  await runFormatter(command, [...flags, path]);
  expect(typeOn(path)).toBe(type);
});

test("a device that stays claimed is left as it is, and the error says why", async () => {
  const { path } = standInDisk({ size: "200M" });
  const held = claim(path);
  const error = await runFormatter("mkfs.btrfs", ["--force", path]).catch((reason) => reason);
  closeSync(held);
  expect(error).toMatchObject({ code: "tool-failed", output: expect.stringContaining("busy") });
  expect(typeOn(path)).toBe("");
});
