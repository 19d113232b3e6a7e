import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, beforeEach, describe, expect, test } from "vitest";
import { tryLock } from "../../src/base/lock.js";
import { gharial, scratch, skipUnlessRoot } from "../support/commands.js";
import { buildDeb, writeTree } from "../support/debs.js";
import { temporaryFolder } from "../../src/base/files.js";
import { standInMirror } from "../support/mirror.js";

const archive = temporaryFolder();
let mirror: Awaited<ReturnType<typeof standInMirror>>;

beforeAll(async () => {
  mirror = await standInMirror(archive.path);
});

afterAll(() => {
  mirror[Symbol.dispose]();
  archive[Symbol.dispose]();
});

function project(more: object, install: string[] = []) {
  const folder = scratch();
  const software = [{ type: "deb", mirror: `http://${mirror.address}`, mirrorKey: mirror.keyFile, install }];
  writeFileSync(
    join(folder, "m.yaml"),
    JSON.stringify({ name: "a", software, system: { autologin: "root" }, ...more }),
  );
  const options = { cwd: folder, env: { GHARIAL_CACHE: join(folder, "cache") } };
  const build = (...args: string[]) => gharial(["build", "m.yaml", "--out", "out", ...args], options);
  const steps = async () => JSON.parse((await build("--list-steps", "--json")).stdout).map(({ name }) => name);
  return { folder, options, build, steps };
}

const INSTALL = ["download", "target", "transfer", "initramfs", "locale", "configure", "boot"];

describe("the steps of a build", () => {
  const checkpoints = [
    { name: "tweak", run: "true" },
    { name: "upload", after: "tar", in: "host", run: "true" },
  ];

  test("follow the outputs, and a step without a place comes before them all", async () => {
    expect(await project({ outputs: ["qcow2", "tar", "netboot"], checkpoints }).steps()).toEqual([
      ...[...INSTALL, "tweak", "packages", "tar", "upload"],
      ...["live-files", "live-setup", "live-initramfs", "live-root", "netboot", "finish"],
    ]);
  });

  test("are left out of an install of the same manifest", async () => {
    const { options } = project({ outputs: ["tar"], checkpoints });
    const { stdout } = await gharial(["install", "m.yaml", "--list-steps", "--json"], options);
    expect(JSON.parse(stdout).map(({ name }) => name)).toEqual([...INSTALL, "tweak", "finish"]);
  });

  test("can be put in another order", async () => {
    const build = { order: ["locale", "initramfs", "repository", "tar"] };
    expect((await project({ outputs: ["tar", "repository"], build }).steps()).slice(3)).toEqual([
      ...["locale", "initramfs", "configure", "boot", "packages", "repository", "tar", "finish"],
    ]);
  });
});

test.each([
  [{ outputs: ["qcow"] }, [], /m\.yaml:1:\d+: .*"qcow"[^]*qcow2/],
  [{ outputs: ["iso", "iso"] }, [], /the output "iso" is given twice/],
  [{ outputs: ["iso"], build: { order: ["iso", "live-root"] } }, [], /"iso" cannot come before "live-root"/],
  [{ outputs: ["tar"], build: { order: ["tar", "configure"] } }, [], /"tar" cannot come before/],
  [{ build: { order: ["trasnfer"] } }, [], /no step "trasnfer"[^]*"transfer"/],
  [{ build: { name: "../a" } }, [], /must be a file's name/],
  [{ outputs: ["iso"], build: { install: "none.yaml" } }, [], /there is no manifest .*none\.yaml/],
  [{ build: { install: "m.yaml" } }, [], /only the outputs iso, usb and netboot/],
  [{}, ["--pause-before", "iso"], /no step named "iso"/],
  [
    { outputs: ["repository"], system: { files: [{ path: "/etc/modprobe.d/a.conf", content: "", mode: "0600" }] } },
    [],
    /a\.conf is secret, and the initramfs would carry it into the repository/,
  ],
  [{}, ["--lock", "m.yaml"], /not a lock file/],
])("%j %j is refused, and no folder is made", async (more, args, message) => {
  const { folder, build } = project(more);
  const { status, stderr } = await build(...args);
  expect(stderr).toMatch(message);
  expect(status).toBe(2);
  expect(readdirSync(folder)).toEqual(["m.yaml"]);
});

describe("as root", () => {
  beforeEach(skipUnlessRoot);

  test("the software of a live medium cannot be built from elsewhere", async () => {
    const { status, stderr } = await project({ software: [{ type: "live" }] }).build();
    expect(stderr).toMatch(/m\.yaml:1:\d+: this machine was not started from a live medium/);
    expect(status).toBe(2);
  });

  test("a second build in the same folder is locked out", async () => {
    const { folder, build } = project({});
    mkdirSync(join(folder, "out"));
    using _lock = tryLock(join(folder, "out"));
    expect(await build()).toMatchObject({ status: 1, stderr: expect.stringContaining("another build is running") });
  });

  test.each([".gharial-work", "repo"])("someone else's %s is never emptied", async (name) => {
    const { folder, build } = project({ outputs: ["repository"] });
    writeTree(join(folder, "out", name), { precious: "mine" });
    expect((await build()).stderr).toMatch(/was not made by a build|is not a package repository/);
    expect(readdirSync(join(folder, "out", name))).toEqual(["precious"]);
  });

  test("a lock file records the versions, holds a later build to them, and tells when one is gone", async () => {
    const { folder, build } = project({}, ["extras"]);
    const plan = () => build("--lock", "lock.json", "--pause-before", "download");
    const locked = () => JSON.parse(readFileSync(join(folder, "lock.json"), "utf8"));
    expect((await plan()).status).toBe(0);
    expect(locked()).toMatchObject({ version: 1, packages: { base: "1.0", extras: "1.0" } });
    expect(readdirSync(join(folder, "out/logs")).join(" ")).toMatch(/^detail-log\.\S+ simple-log\.\d{4}-\S+$/);

    buildDeb(mirror.pool, "extras", { version: "2.0" });
    mirror.publish();
    expect((await plan()).status).toBe(0);
    expect(locked().packages.extras).toBe("1.0");

    writeFileSync(join(folder, "lock.json"), JSON.stringify({ version: 1, packages: { extras: "0.9" } }));
    expect(await plan()).toMatchObject({
      status: 2,
      stderr: expect.stringContaining("extras 0.9 (the sources give 2.0)"),
    });
    expect(existsSync(join(folder, "out/.gharial-work"))).toBe(false);
  });
});
