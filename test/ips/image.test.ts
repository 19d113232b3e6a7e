import { spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import {
  chmodSync,
  chownSync,
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { MountNamespace } from "../../src/base/namespace.js";
import { actuatorsOf, finishActuators, withActuators } from "../../src/ips/apply/actuators.js";
import { strategyFor } from "../../src/ips/image/boot-environments.js";
import { changeImage, createImage, Image, parseAction, verifyPackages } from "../../src/library/ips.js";
import { binPath, repository, scratch, skipUnlessRoot, tool } from "../support/commands.js";
import { install, OWNED, payloadsIn, put, succeeds, treeOf, workshop } from "./fixtures.js";

const update = (image: Image) => changeImage(image, { kind: "update", patterns: [] });
const versions = (image: Image) => image.packages.map(({ name, version }) => `${name}@${version.short}`).sort();

/** Version 1 is installed. Version 2 replaces, adds, removes, retypes and salvages. */
async function beforeAnUpdate(folder?: string) {
  const shop = workshop(folder);
  await shop.publish(
    "app@1",
    { "opt/a": "1", "opt/old/b": "1", "opt/c": "same", "etc/conf preserve=renameold": "1" },
    "link path=opt/d target=a",
  );
  await shop.publish(
    "app@2",
    { "opt/a": "2", "opt/d/e": "2", "opt/c mode=0600": "same", "etc/conf preserve=renameold": "2" },
    "hardlink path=opt/f target=a",
  );
  const image = await shop.image();
  await install(image, "app@1");
  put(join(shop.root, "etc/conf"), "edited");
  put(join(shop.root, "opt/old/mine"), "mine");
  return { ...shop, image };
}

describe("a change is whole or absent", () => {
  /** Runs `pkg update`, in which the file system call of this number kills the process or fails. */
  function updateWithFault(root: string, fault: "kill" | "fail", at: number) {
    const hook = `import fs from "node:fs"; import { syncBuiltinESMExports } from "node:module"; let left = ${at};
      for (const name of ["renameSync", "rmdirSync"]) { const real = fs[name]; fs[name] = (...args) => {
        if (--left === 0) { if (${fault === "kill"}) process.kill(process.pid, "SIGKILL"); throw Object.assign(new Error("injected"), { code: "EIO" }); }
        return real(...args); } } syncBuiltinESMExports();`;
    const args = [
      "--import",
      `data:text/javascript,${encodeURIComponent(hook)}`,
      binPath("pkg"),
      "-R",
      root,
      "update",
      "-q",
    ];
    return spawnSync(process.execPath, args, { env: {} });
  }

  test.each(["kill", "fail"] as const)("whichever step meets a %s", async (fault) => {
    const { folder, root, image } = await beforeAnUpdate();
    const [before, original] = [treeOf(root), join(folder, "original")];
    tool("cp", "-a", root, original);
    await update(image);
    const after = treeOf(root);
    const outcomes = new Set();
    for (let at = 1, status = null; status !== 0; at++) {
      const copy = join(folder, `copy-${at}`);
      tool("cp", "-a", original, copy);
      ({ status } = updateWithFault(copy, fault, at));
      const [installed] = versions(Image.open(copy));
      outcomes.add(installed);
      expect(treeOf(copy), `step ${at}`).toBe(installed === "app@1" ? before : after);
      expect(readdirSync(join(copy, "var/pkg")).filter((name) => /^(work|journal|undoing)/.test(name))).toEqual([]);
    }
    expect(outcomes.size).toBe(2);
  });

  test("when a payload is damaged, or unpacks to more than it should", async () => {
    const { repo, root, image } = await beforeAnUpdate();
    const before = treeOf(root);
    for (const [content, reason] of [
      [gzipSync("3"), /its hash is/],
      [gzipSync(Buffer.alloc(1e7)), /unpacks to more/],
      ["junk", /damaged/],
    ]) {
      for (const file of payloadsIn(repo)) writeFileSync(file, content);
      await expect(update(image)).rejects.toMatchObject({ code: "fetch-failed", cause: expect.stringMatching(reason) });
      expect(treeOf(root)).toBe(before);
    }
  });

  test("when the disk fills up, and across the file systems of one image", async (context) => {
    skipUnlessRoot(context);
    const { repo, publish } = workshop();
    await publish("small@1", { "opt/data/small": "small", "etc/small": "small" });
    await publish("large@1", { "opt/large": randomBytes(3e6), "etc/large": "large" });
    await using namespace = await MountNamespace.create();
    const root = await namespace.mount({ source: "image", type: "tmpfs", options: ["size=8m"] });
    mkdirSync(join(root, "opt"));
    await namespace.mount({ source: "opt", type: "tmpfs", options: ["size=1m"] }, join(root, "opt"));
    const image = await createImage(root, { force: true, publishers: [{ discover: repo }] });
    await install(image, "small");
    const before = treeOf(root);
    await expect(install(image, "large")).rejects.toMatchObject({ code: "no-space" });
    expect(treeOf(root)).toBe(before);

    put(join(root, "opt/data/mine"), "mine");
    await changeImage(image, { kind: "uninstall", patterns: ["small"] });
    expect(readdirSync(join(root, "opt"))).toEqual([]);
    expect(tool("sh", "-c", 'cat "$0"/var/pkg/lost+found/opt/data/mine-*', root)).toBe("mine");
  });
});

describe("nothing leads out of the image", () => {
  test("a symbolic link does not, whether a package or a user made it", async () => {
    const { folder, root, publish, image: create } = workshop();
    const outside = join(folder, "outside");
    put(join(outside, "canary"), "canary");
    await publish("link@1", {}, `link path=way target=${outside}`);
    await publish("through@1", { "way/canary": "overwritten" });
    await publish("hard@1", {}, "hardlink path=copy target=way/canary");
    await publish("records@1", { "var/pkg/image.json": "{}" });
    const image = await create();
    await expect(install(image, "link", "through")).rejects.toMatchObject({ code: "conflict" });
    symlinkSync(outside, join(root, "way"));
    for (const name of ["through", "hard"])
      await expect(install(image, name)).rejects.toMatchObject({ code: "outside-image" });
    await expect(install(image, "records")).rejects.toMatchObject({ code: "reserved-path" });
    expect(readFileSync(join(outside, "canary"), "utf8")).toBe("canary");
  });

  test("a path does not, even in a repository that took it", async () => {
    const { repo, publish, image, pkg } = workshop();
    await expect(publish("bad@1", {}, `dir path=../out ${OWNED} mode=0755`)).rejects.toThrow("does not lie inside");
    put(join(repo, "publisher/site/pkg/bad/1%2C5.11%3A20240101T000000Z"), `dir path=../out ${OWNED} mode=0755\n`);
    tool(process.execPath, binPath("pkgrepo"), "refresh", "-s", repo);
    await image();
    expect(await pkg("install", "bad")).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("does not lie inside"),
    });
  });
});

test("in a system that was there first, its folders, files and links outlive our packages", async () => {
  const { repo, root, publish } = workshop();
  await publish("app@1", { "etc/app": "app", "lib/app/module": "module" }, `dir path=lib ${OWNED} mode=0755`);
  put(join(root, "etc/fstab"), "theirs");
  put(join(root, "usr/lib/libc"), "theirs");
  symlinkSync("usr/lib", join(root, "lib"));
  const image = await createImage(root, { force: true, publishers: [{ discover: repo }] });
  const before = treeOf(root);
  await install(image, "app");
  expect(existsSync(join(root, "usr/lib/app/module"))).toBe(true);
  expect(await verifyPackages(image, image.packages)).toEqual([]);
  await changeImage(image, { kind: "uninstall", patterns: ["app"] });
  expect(treeOf(root)).toBe(before);
});

test("a locked image gives status 7, and a newer format is refused", async () => {
  const { root, image, pkg } = await beforeAnUpdate();
  {
    using _lock = image.lock();
    expect([(await pkg("update")).status, (await pkg("list")).status]).toEqual([7, 0]);
  }
  put(join(root, "var/pkg/image.json"), '{"version": 2}');
  expect((await pkg("list")).stderr).toContain("newer Gharial");
});

test("uninstall -r takes what requires a package along", async () => {
  const { publish, image: create } = workshop();
  await publish("leaf@1");
  await publish("middle@1", {}, "depend type=require fmri=leaf");
  await publish("top@1", {}, "depend type=require fmri=middle");
  await publish("bystander@1", {}, "depend type=optional fmri=leaf@1");
  const image = await create();
  await install(image, "top", "bystander");
  await expect(changeImage(image, { kind: "uninstall", patterns: ["leaf"] })).rejects.toThrow(/middle@1 requires leaf/);
  await changeImage(image, { kind: "uninstall", patterns: ["leaf"], recursive: true });
  expect(versions(image)).toEqual(["bystander@1"]);
});

test("removing a leaf under 300 packages is refused within one screen, which names it first", async () => {
  const { repo, publish, image, pkg } = workshop();
  await publish("leaf@1");
  for (let index = 0; index < 300; index++) {
    const needed = index < 150 ? "leaf" : `p${index - 1}`;
    put(join(repo, `publisher/site/pkg/p${index}/1%2C5.11%3A20240101T000000Z`), `depend fmri=${needed} type=require\n`);
  }
  await succeeds("pkgrepo", "refresh", "-s", repo);
  await install(await image(), "*");
  const { status, stderr } = await pkg("uninstall", "leaf");
  expect([status, stderr.split("\n")[1]]).toEqual([1, "  leaf@1 is to be removed"]);
  expect(stderr.split("\n").length).toBeLessThan(24);
});

test("what installed packages require is heeded again as soon as it is to move", async () => {
  const { publish, image: create } = workshop();
  for (const version of [1, 2, 3]) await publish(`lib@${version}`);
  await publish(
    "app@1",
    {},
    "depend type=require fmri=lib@2",
    "depend type=require fmri=manual facet.optional.doc=true",
  );
  await publish("manual@1");
  await publish("rival@1", {}, "depend type=exclude fmri=lib@2");
  const image = await create();
  await install(image, "app");
  for (const pattern of ["lib@1", "rival"]) await expect(install(image, pattern)).rejects.toThrow("no set of packages");
  await changeImage(image, { kind: "change-facet", facets: { "facet.optional.doc": true } });
  expect(versions(image)).toEqual(["app@1", "lib@3", "manual@1"]);
});

test("a user publishes, installs and updates without root, also in folders that are read-only", (context) => {
  skipUnlessRoot(context);
  const folder = scratch();
  for (const name of ["dist/bin", "dist/chunks", "dist/native", "package.json"])
    cpSync(join(repository, name), join(folder, name), { recursive: true });
  cpSync(process.execPath, join(folder, "node"));
  chownSync(folder, 65534, 65534);
  chmodSync(folder, 0o755);
  const script = `run() { name=$1; shift; ./node dist/bin/$name.js "$@"; }
    run pkgrepo create repo; run pkgrepo -s repo set publisher/prefix=me; mkdir -p proto/sealed
    for version in 1 2; do
      chmod 755 proto/sealed; echo $version >proto/sealed/file; chmod 555 proto/sealed
      { echo "set name=pkg.fmri value=app@$version"; run pkgsend generate proto; } | run pkgsend -s repo publish -d proto
    done
    run pkg image-create -p repo image; cd image; ln -s ../node ../dist .
    run pkg install app@1; run pkg update; run pkg verify; cat sealed/file; stat -c %a sealed; run pkg uninstall -q app; ls`;
  const { stdout, stderr } = spawnSync("sh", ["-ec", script], {
    cwd: folder,
    uid: 65534,
    gid: 65534,
    encoding: "utf8",
    env: { PATH: "/usr/bin:/bin" },
  });
  expect(stdout, stderr).toMatch(/\n2\n555\ndist\nnode\n$/);
});

describe("on the running image", () => {
  const environments = { pending: undefined };
  const [adds, updates] = [[{ to: {} }], [{ from: {}, to: {} }]];

  test.each([
    ["in-place", adds, false, "default", {}],
    ["backup", updates, false, "default", {}],
    ["in-place", updates, false, "default", { backupBe: false }],
    ["new", updates, true, "default", {}],
    ["new", adds, false, "always-new", {}],
    ["new", adds, false, "default", { newBe: true }],
  ])("the plan and the options choose %s (%#)", (kind, packages, rebootNeeded, policy, options) => {
    expect(strategyFor({ packages, rebootNeeded }, policy, environments, options).kind).toBe(kind);
  });

  test("what needs a new boot environment is refused without one", () => {
    const plan = { packages: updates, rebootNeeded: true };
    expect(() => strategyFor(plan, "default", environments, { newBe: false })).toThrow("--deny-new-be");
    expect(() => strategyFor(plan, "default", undefined, {})).toThrow("this machine has none");
    expect(() =>
      strategyFor({ ...plan, rebootNeeded: false }, "default", { pending: "next" }, { newBe: false }),
    ).toThrow("next boots next");
  });

  test("actuators become systemctl commands around the change, and the next change finishes those of a killed one", async () => {
    const side = {
      action: parseAction(
        "file path=a suspend_fmri=svc:/db:main restart_fmri=svc:/network/ssh:default refresh_fmri=web.service",
      ),
    };
    const calls = [];
    const run = async (_, args) => (calls.push(args.join(" ")), { status: 0 });
    const [note, leftByAKill] = ["note", "copy"].map((name) => join(scratch(), name));
    const change = async () => {
      calls.push("change");
      cpSync(note, leftByAKill);
    };
    await withActuators(actuatorsOf([{ before: side, after: side }]), change, { run, note, actuatorSeconds: Infinity });
    const around = ["is-active -- db@main.service", "stop -- db@main.service", "change", "start -- db@main.service"];
    expect(calls).toEqual([...around, "try-reload-or-restart -- web.service", "try-restart -- ssh.service"]);

    const owed = calls.splice(0).slice(3);
    for (const left of [note, leftByAKill, leftByAKill])
      await finishActuators({ run, note: left, actuatorSeconds: Infinity });
    expect(calls).toEqual(owed);
  });
});
