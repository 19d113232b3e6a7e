// Node's own ways to remove and to copy differ between its releases. These must not, and `find` is the judge.
import { join } from "node:path";
import { expect, test } from "vitest";
import { copyTree, removeFile, removeTree } from "../../src/base/files.js";
import { Tree } from "../../src/base/tree.js";
import { scratch, tool } from "../support/commands.js";

function folderWith(script: string) {
  const folder = scratch();
  tool("sh", "-ec", `cd "$0"; umask 022; ${script}`, folder);
  return folder;
}

const listing = (folder: string) =>
  tool("find", folder, "-mindepth", "1", "-printf", "%P %y %m %l\n")
    .split("\n")
    .map((line) => line.trim())
    .filter(Boolean)
    .sort();

test("a system's link is replaced even if it leads nowhere on the host, or to a folder", () => {
  const root = folderWith("mkdir etc; ln -s /no/such/zone etc/localtime; ln -s ../etc etc/folder");
  const system = new Tree(root);
  system.symlink("/etc/localtime", "/usr/share/zoneinfo/UTC");
  system.remove("/etc/folder");
  expect(listing(root)).toEqual(["etc d 755", "etc/localtime l 777 /usr/share/zoneinfo/UTC"]);
});

test.each([removeFile, removeTree])("%o removes a link and not what it leads to, and misses nothing", (remove) => {
  const folder = folderWith("mkdir kept; touch kept/file; ln -s kept link; ln -s nowhere dangling");
  for (const name of ["link", "dangling", "absent", "kept/file/below"]) remove(join(folder, name));
  expect(listing(folder)).toEqual(["kept d 755", "kept/file f 644"]);
});

test("a tree is removed with its links, its pipes and names that are not UTF-8", () => {
  const folder = folderWith(`mkdir -p kept tree/a; touch kept/file "tree/a/$(printf '\\377')"
    ln -s ../kept tree/link; mkfifo tree/pipe`);
  removeTree(join(folder, "tree"));
  expect(listing(folder)).toEqual(["kept d 755", "kept/file f 644"]);
});

test("a copy keeps modes and links, also over an earlier copy", () => {
  const from = folderWith("mkdir -m 700 private; touch private/key; chmod 4750 private/key; ln -s private/key link");
  const to = join(scratch(), "copy");
  copyTree(from, to);
  copyTree(from, to);
  expect(listing(to)).toEqual(listing(from));
});

test("a copy follows links if it is asked to", () => {
  const folder = folderWith("mkdir from other; touch other/file; ln -s ../other from/folder; ln -s ../other/file from");
  copyTree(join(folder, "from"), join(folder, "to"), { followLinks: true });
  expect(listing(join(folder, "to"))).toEqual(["file f 644", "folder d 755", "folder/file f 644"]);
});

test("a copy never writes through a link that is in its way", () => {
  const folder = folderWith("mkdir -p from/etc to outside; touch from/etc/file; ln -s ../outside to/etc");
  copyTree(join(folder, "from"), join(folder, "to"));
  expect([listing(join(folder, "outside")), listing(join(folder, "to"))]).toEqual([
    [],
    ["etc d 755", "etc/file f 644"],
  ]);
});
