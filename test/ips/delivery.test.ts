import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { changeImage, setPublishers, verifyPackages } from "../../src/library/ips.js";
import { bin, tool } from "../support/commands.js";
import { install, treeOf, workshop } from "./fixtures.js";

const MiB = 1 << 20;

test("release notes are shown to the images that they are news to, and kept in the history", async () => {
  const { publish, image: create, pkg } = workshop();
  const first = { "notes/first release-note=feature/pkg/self@0": "Welcome.\n" };
  await publish("app@1", first);
  await publish("lib@1");
  await publish("app@2", {
    ...first,
    "notes/two release-note=feature/pkg/self@2": "\ufeffThe format changed.\r\nConvert \x1b[2Jit.\r\n",
    "notes/old release-note=feature/pkg/self@1": "You know this.",
    "notes/lib release-note=lib@2 release-note=@@": "About lib.",
  });
  await publish("app@3", { "notes/three release-note=feature/pkg/self@3 must-display=true": "Read this." });
  await create();
  expect((await pkg("install", "-n", "app@1", "lib")).stdout).toContain(
    "Release Notes:\n\n  pkg://site/app\n  Welcome.\n",
  );
  expect((await pkg("install", "app@1", "lib")).stdout).toMatch(/pkg history -n 1 -N/);
  expect((await pkg("history", "-n", "1", "-N")).stdout).toMatch(
    /^[\dT:-]{19}: Release notes:\n {4}\n {4}pkg:\/\/site\/app\n {4}Welcome.\n$/,
  );

  const notes = [
    "",
    "pkg://site/app",
    "The format changed.",
    "Convert \ufffd[2Jit.",
    "",
    "pkg://site/app",
    "About lib.",
  ];
  expect(JSON.parse((await pkg("update", "--json", "app@2")).stdout)["release-notes"]).toEqual(notes);
  expect((await pkg("update", "-q")).stdout).toContain("Read this.");
  await pkg("uninstall", "app");
  expect((await pkg("history", "-n", "1", "-N")).stdout).toMatch(/^[\dT:-]{19}: Release notes: None\n$/);
  expect((await pkg("history", "-H", "-o", "release_notes", "-n", "4")).stdout).toBe("Yes\nYes\nYes\nNo\n");
});

test("a dehydrated image keeps what is edited, takes updates, and comes back whole", async () => {
  const { publish, image: create, pkg, root, read } = workshop();
  const kept = { "etc/conf preserve=true": "conf", "etc/keep dehydrate=false": "keep" };
  const links = ["hardlink path=bin/twin target=app", "link path=bin/alias target=app"];
  await publish("app@1", { ...kept, "bin/app": "one", "bin/old": "old" }, ...links);
  await publish("app@2", { ...kept, "bin/app": "two", "bin/new": "new" }, ...links);
  await publish("rival@1", { "bin/app": "rival" });
  await publish("pkg://other/extra@1", { extra: "extra" }, "hardlink path=third target=bin/app");
  const image = await create();
  await setPublishers(image, [{ name: "other", addOrigins: image.config.publishers[0].origins.map(({ uri }) => uri) }]);
  await install(image, "app@1", "extra");
  writeFileSync(join(root, "etc/conf"), "edited");
  const files = () => tool("sh", "-c", 'cd "$0"; find . -path ./var -prune -o ! -type d -print | sort | xargs', root);
  const whole = treeOf(root);

  expect((await pkg("dehydrate", "-p", "site", "-p", "nobody")).status).toBe(1);
  expect((await pkg("dehydrate", "-n")).status).toBe(0);
  expect(treeOf(root)).toBe(whole);
  expect((await pkg("dehydrate", "-p", "site")).status).toBe(0);
  expect(files()).toBe("./bin/alias ./etc/conf ./etc/keep ./extra ./third\n");
  expect((await pkg("property", "-H", "dehydrated")).stdout).toBe("dehydrated ['site']\n");
  expect((await pkg("dehydrate", "-p", "site")).status).toBe(4);
  expect((await pkg("verify")).status).toBe(0);
  await expect(install(image, "rival")).rejects.toThrow("clash");
  await expect(changeImage(image, { kind: "revert", paths: ["bin/app"] })).rejects.toThrow("dehydrated");

  await install(image, "app@2");
  await changeImage(image, { kind: "dehydrate" });
  expect(files()).toBe("./bin/alias ./etc/conf ./etc/keep\n");
  expect((await pkg("rehydrate")).status).toBe(0);
  expect(["bin/app", "bin/new", "third", "etc/conf"].map(read)).toEqual(["two", "new", "two", "edited"]);
  expect(statSync(join(root, "bin/twin")).nlink).toBe(3);
  expect(existsSync(join(root, "bin/old"))).toBe(false);
  image.reload();
  expect(await verifyPackages(image, image.packages)).toEqual([]);
  expect((await bin("pkg", ["dehydrate"], { cwd: root })).stderr).toContain("-R is needed");
});

test("an image that has no file to lose is not dehydrated, so later packages arrive whole", async () => {
  const { publish, image: create, pkg, read } = workshop();
  await publish("settings@1", { "etc/conf preserve=true": "conf" });
  await publish("app@1", { "bin/app": "app" });
  await install(await create(), "settings");
  expect((await pkg("dehydrate")).status).toBe(4);
  await pkg("install", "app");
  expect(read("bin/app")).toBe("app");
});

test("blocks of zeros become holes, in one piece and in a stream, unless the action forbids it", async () => {
  const { publish, image: create, root } = workshop();
  const holed = (size: number) => {
    const bytes = Buffer.alloc(size);
    for (const at of [5000, MiB - 1, MiB, size - 70_000]) bytes.write("data", at);
    return bytes;
  };
  const files = { small: holed(2 * MiB + 5), large: holed(40 * MiB), "swap sparse=false": holed(2 * MiB) };
  await publish("disks@1", { ...files, "db preserve=renameold": holed(2 * MiB) });
  await publish("disks@2", { "db preserve=renameold": "small" });
  const image = await create();
  await install(image, "disks@1");
  const used = (path: string) => statSync(join(root, path)).blocks * 512;
  for (const path of ["small", "large"]) {
    expect(readFileSync(join(root, path)).equals(files[path]), path).toBe(true);
    expect(used(path), path).toBeLessThan(100_000);
  }
  expect(used("swap")).toBeGreaterThanOrEqual(2 * MiB);

  tool("truncate", "--size=64M", join(root, "db"));
  await install(image, "disks@2");
  expect([statSync(join(root, "db.old")).size, used("db.old") < 100_000]).toEqual([64 * MiB, true]);
});
