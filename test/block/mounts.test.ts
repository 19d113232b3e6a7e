import { expect, test } from "vitest";
import { parseMountInfo, readMounts } from "../../src/block/mounts.js";

test("mountinfo is read with any number of optional fields, and with its escapes undone", () => {
  const lines = [
    "22 1 0:31 /ROOT/debian / rw,noatime shared:1 master:2 - btrfs /dev/vda4 rw,subvol=/ROOT/debian",
    "40 22 8:17 / /mnt/a\\040-\\040b\u00a0c\r rw - ext4 /dev/disk/by-label/x\\134y rw",
    "41 22 0:40 net:[4026532] /run/netns/a rw - nsfs  rw",
  ];
  expect(parseMountInfo(`${lines.join("\n")}\n`)).toEqual([
    { device: "0:31", root: "/ROOT/debian", mountpoint: "/", type: "btrfs", source: "/dev/vda4" },
    { device: "8:17", root: "/", mountpoint: "/mnt/a - b\u00a0c\r", type: "ext4", source: "/dev/disk/by-label/x\\y" },
    { device: "0:40", root: "net:[4026532]", mountpoint: "/run/netns/a", type: "nsfs", source: "" },
  ]);
  expect(() => parseMountInfo("22 1 0:31 / /\n")).toThrow("cannot understand a line of mountinfo");
});

test("this process's own mounts can be read", () => {
  expect(readMounts()).toContainEqual(expect.objectContaining({ mountpoint: "/proc", type: "proc" }));
});
