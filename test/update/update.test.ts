import { once } from "node:events";
import { existsSync, readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { BootEnvironments } from "../../src/library/be.js";
import { openSystem, type System } from "../../src/be/system.js";
import { firstBoot } from "../../src/update/first-boot/first-boot.js";
import { prune, takeBackup } from "../../src/update/housekeeping.js";
import { prepareUpdate, type UpdateEvent, type UpdateOptions } from "../../src/library/update.js";
import { readStatus } from "../../src/update/status.js";
import { gharial, skipUnlessRoot, startBin } from "../support/commands.js";
import { tracesOf } from "../support/host.js";
import {
  loaderView,
  nativeListing,
  readIn,
  shellFiles,
  systemImage,
  withFiles,
  writeFiles,
  writeIn,
} from "../support/pools.js";

let pool: string;
let system: System;
let bes: BootEnvironments;
let env: Record<string, string>;

beforeEach(async (context) => {
  skipUnlessRoot(context);
  pool = await systemImage({ files: { ...shellFiles(), "usr/lib/gharial/early-init": "", "etc/shadow": "a:OLD:\n" } });
  env = { GHARIAL_POOL: pool, TMPDIR: dirname(pool) };
  const opened = await openSystem(pool);
  system = opened;
  bes = await BootEnvironments.open({ pool });
  return async () => {
    await bes[Symbol.asyncDispose]();
    await opened[Symbol.asyncDispose]();
  };
});

async function updateWith(files: Record<string, string>, options: UpdateOptions = {}) {
  await using transaction = await prepareUpdate({ pool, ...options });
  await transaction.run(async ({ root }) => writeFiles(root, files));
  return await transaction.commit();
}

const carryOver = (opened: System, name: string, isTrial = true) => firstBoot(opened, { name, isTrial });
const runUpdate = (script: string) => gharial(["update", "--", "sh", "-ec", script], { env });
const names = async () => (await bes.list()).map(({ name }) => name);
const UNTOUCHED = { datasets: ["ROOT/first"], snapshots: 1 };

test("an update boots once, on trial, says what it changed, and leaves the current system as it was", async () => {
  const { status, stdout } = await runUpdate(
    "echo working; echo second >/etc/hostname; echo k2 >/boot/vmlinuz-6.1.0-1; echo x >/home/x",
  );
  expect([status, stdout]).toEqual([
    0,
    expect.stringMatching(/^working\n.*M {2}\/etc\/hostname\n.*first-1 boots next, on trial/s),
  ]);
  expect(loaderView(pool)).toMatchObject({
    default: { name: "first", kernel: "kernel 1" },
    once: { name: "first-1", kernel: "k2\n", line: expect.stringMatching(/early-init.*gharial\.trial=600.*panic=5/) },
  });
  expect((await bes.diff("first@install", "first")).files).toEqual([]);
  expect(await withFiles(pool, "shared/home", (root) => readdirSync(root))).toEqual([]);
  expect((await gharial(["status"], { env })).stdout).toContain("first-1 (on trial; the default is first)");
});

test("a change of nothing leaves no boot environment", async () => {
  const { status, stdout } = await runUpdate(
    "echo first >/etc/hostname; echo x >/var/log/x; mkdir /var/cache; echo x >/tmp/x",
  );
  expect([status, stdout]).toEqual([0, expect.stringContaining("Nothing changed")]);
  expect(await nativeListing(pool)).toEqual(UNTOUCHED);
});

test.each([
  ["echo x >/etc/x; echo no good >&2; exit 3", "failed with status 3"],
  ["rm /boot/initrd*", "has no kernel"],
  ["rm /usr/lib/gharial/early-init", "removes Gharial"],
])("after `%s` nothing is left, and status tells of it", async (script, message) => {
  const { status, stderr } = await runUpdate(script);
  expect([status, stderr]).toEqual([1, expect.stringContaining(message)]);
  expect(await nativeListing(pool)).toEqual(UNTOUCHED);
  const { failedUpdate } = await readStatus(system);
  expect([failedUpdate.reason, existsSync(failedUpdate.log)]).toEqual([expect.stringContaining(message), true]);
});

test("an update holds off other changes, and if it is killed the next one clears it away", async () => {
  const { child, output, done } = startBin(
    "gharial",
    ["update", "--", "sh", "-c", "echo x >/etc/x; echo in; sleep 60"],
    { env },
  );
  await expect.poll(() => output.stdout, { timeout: 30_000 }).toBe("in\n");
  await expect(bes.create("other")).rejects.toMatchObject({ code: "busy" });
  child.kill("SIGKILL");
  await done;
  expect([await names(), loaderView(pool).names]).toEqual([["first"], ["first"]]);
  await bes.activate("first");
  expect(await nativeListing(pool)).toEqual(UNTOUCHED);
  expect(tracesOf(pool).filter((line) => !line.startsWith("/dev/loop"))).toEqual([]);
});

test("a transaction goes through its stages, shows each change with its kind, and can be abandoned", async () => {
  const events: UpdateEvent[] = [];
  await using transaction = await prepareUpdate({ pool, onEvent: (event) => events.push(event) });
  await transaction.exec(["sh", "-c", "echo working; echo x >/etc/x; echo x >/orders"]);
  expect((await transaction.inspect()).files).toMatchObject([
    { path: "/etc/x", change: "added", kind: "settings" },
    { path: "/orders", change: "added", kind: "data" },
  ]);
  await transaction.abandon();
  expect(events.map((event) => event.stage ?? event.line)).toEqual(["prepare", "run", "working", "inspect", "abandon"]);
  expect(await nativeListing(pool)).toEqual(UNTOUCHED);
  await expect(transaction.commit()).rejects.toMatchObject({ code: "update-ended" });
});

test("a trial's terms are recorded, and a check that does not exist is refused", async () => {
  const run = (...flags: string[]) => gharial(["update", ...flags, "--", "sh", "-c", "echo x >/etc/x"], { env });
  expect(await run("--skip-check", "dns")).toMatchObject({ status: 2, stderr: expect.stringContaining("crash-loops") });
  expect((await run("--confirm", "--skip-check", "ssh")).stdout).toContain("gharial confirm");
  expect((await readStatus(system)).trial).toMatchObject({ state: "waiting", needsConfirmation: true });
});

test("a long export holds only its own snapshot, so a trial can pass meanwhile", async () => {
  await updateWith({ "usr/a": "" });
  await carryOver(system, "first-1");
  const { child, done } = startBin("beadm", ["export", "first"], { env });
  await once(child.stdout, "data");
  child.stdout.pause();
  await bes.activate("first-1");
  expect([loaderView(pool).default.name, child.exitCode]).toEqual(["first-1", null]);
  await expect(bes.destroy("first")).rejects.toMatchObject({ code: "busy" });
  child.stdout.resume();
  expect((await done).status).toBe(0);
});

test("an image is updated by its own settings", async () => {
  await writeIn(pool, "ROOT/first", { "etc/gharial/update.conf": "DEADLINE=77\n" });
  await updateWith({ "usr/a": "" });
  expect(loaderView(pool).once.line).toContain("gharial.trial=77");
});

test("an update is refused if another boot environment is to boot next", async () => {
  await bes.create("other", { activate: "once" });
  await expect(updateWith({ a: "" })).rejects.toThrow("other is to boot next");
});

test("a password changed after the first of seven pruned updates reaches the last, which has them all", async () => {
  for (let count = 1; count <= 7; count++) {
    await updateWith({ [`usr/${count}`]: "" }, { automatic: true });
    if (count === 1) await writeIn(pool, "ROOT/first", { "etc/shadow": "a:NEW:\n" });
    await prune(system, 2);
  }
  expect(await names()).toEqual(["first", "first-6", "first-7"]);
  await carryOver(system, "first-7");
  expect(await readIn(pool, "ROOT/first-7", "etc/shadow")).toBe("a:NEW:\n");
  expect(await withFiles(pool, "ROOT/first-7", (root) => readdirSync(join(root, "usr")).join(""))).toBe("1234567lib");
});

test("a second try of an update gets what was written since the first, and keeps its own", async () => {
  await updateWith({ "usr/a": "" });
  await writeIn(pool, "ROOT/first", { "etc/one": "1", "etc/two": "1" });
  await carryOver(system, "first-1");
  await writeIn(pool, "ROOT/first-1", { "etc/one": "2" });
  await writeIn(pool, "ROOT/first", { "etc/two": "2" });
  await carryOver(system, "first-1");
  expect([await readIn(pool, "ROOT/first-1", "etc/one"), await readIn(pool, "ROOT/first-1", "etc/two")]).toEqual([
    "2",
    "2",
  ]);
});

test("once an update boots as the default, status shows its conflicts, and merging ends", async () => {
  await updateWith({ "etc/hostname": "update\n" });
  await writeIn(pool, "ROOT/first", { "etc/hostname": "user\n" });
  await bes.activate("first-1");
  await carryOver(system, "first-1", false);
  expect(await readStatus(system)).toMatchObject({
    previous: "first",
    conflicts: [{ path: "/etc/hostname", kept: "/var/lib/gharial/conflicts/etc/hostname" }],
    warnings: [],
  });
  expect(loaderView(pool).default.line).not.toContain("init=");
  expect((await nativeListing(pool)).snapshots).toBe(2);
});

test("what an update wrote to the shared datasets arrives with its first boot, and overwrites no later change", async () => {
  await writeIn(pool, "shared/home", { idle: "0", busy: "0", kept: "0" });
  await writeIn(pool, "shared/var-log", { "dpkg.log": "install\n" });
  await runUpdate(
    "cd /home; echo 1 >idle; echo 1 >busy; rm kept; mkdir /var/log/app; echo upgrade >>/var/log/dpkg.log",
  );
  await writeIn(pool, "shared/home", { busy: "2" });
  await writeIn(pool, "shared/var-log", { "dpkg.log": "install\nremove\n" });
  await carryOver(system, "first-1");
  const home = (name: string) => readIn(pool, "shared/home", name);
  expect([await home("idle"), await home("busy"), await home("kept")]).toEqual(["1\n", "2", "0"]);
  expect(await readIn(pool, "ROOT/first-1", "var/lib/gharial/conflicts/home/busy")).toBe("1\n");
  expect(await readIn(pool, "shared/var-log", "dpkg.log")).toBe("install\nremove\nupgrade\n");
  expect(await withFiles(pool, "shared/var-log", (root) => readdirSync(root).sort())).toEqual(["app", "dpkg.log"]);
});

test("pruning spares static, next and last good boot environments, and goes on past a busy one", async () => {
  const good = await takeBackup(system, { automatic: true, name: "good" });
  await bes.activate(good);
  await updateWith({ "usr/a": "" }, { automatic: true, name: "current" });
  await bes.activate("current");
  for (let count = 1; count <= 7; count++) await takeBackup(system, { automatic: true });
  await bes.setPolicy("current-backup-1", ["static"]);
  await bes.mount("current-backup-3");
  const { destroyed, failed } = await prune(system, 1);
  await bes.unmount("current-backup-3");
  expect([destroyed.length, failed]).toMatchObject([4, [{ name: "current-backup-3" }]]);
  expect(await names()).toEqual([
    "first",
    "good",
    "current",
    "current-backup-1",
    "current-backup-3",
    "current-backup-7",
  ]);
});
