import { mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, beforeEach, expect, test } from "vitest";
import { withOpen } from "../../src/base/files.js";
import { MountNamespace } from "../../src/base/namespace.js";
import { ioctl } from "../../src/base/syscalls.js";
import { binPath, gharial, skipUnlessRoot, startBin, tool } from "../support/commands.js";
import { bootGuest, sh } from "../support/guest.js";
import { tracesOf } from "../support/host.js";
import { smallManifest } from "../support/images.js";
import { describeImage, differences, inRootPool } from "../support/trees.js";

beforeEach(skipUnlessRoot);

const folder = mkdtempSync(join(tmpdir(), "gharial-test-"));
const manifest = join(folder, "m.yaml");
const system = { autologin: "root", locale: "de_DE.UTF-8", users: [{ name: "ann" }] };
const checkpoints = [
  { name: "motd", after: "transfer", run: "echo once >> /etc/motd; echo once >> /root/log; sleep 1" },
];
writeFileSync(manifest, JSON.stringify({ ...smallManifest(), system, checkpoints }));
afterAll(() => rmSync(folder, { recursive: true }));

/** Each step, and a line of the detailed log that comes when it is well under way. */
const MOMENTS = {
  download: /Downloading lib/,
  target: /mkfs\.btrfs/,
  transfer: /Setting up libc6/,
  motd: /GHARIAL_SCRIPT/,
  initramfs: /update-initramfs/,
  locale: /locale-gen/,
  configure: /systemctl enable/,
  boot: /mcopy/,
  finish: /the system is installed/,
};
/** These say nothing once their tool has started. */
const QUIET_STEPS = ["motd", "initramfs", "locale"];
const WATCH = ["--progress", "json", "--log-level", "debug"];

/** Calls `strike` at the step's moment. Returns the step that the run started with. */
async function strikeIn(step: string, stdout: NodeJS.ReadableStream, strike: () => void) {
  let first: string | undefined;
  let struck = false;
  for await (const line of createInterface(stdout)) {
    const { logger = "", message = "" } = struck ? {} : JSON.parse(line);
    first ??= logger.split(".")[1];
    if (logger !== `gharial.${step}` || !MOMENTS[step].test(message)) continue;
    if (QUIET_STEPS.includes(step)) await sleep(300);
    strike();
    struck = true;
  }
  expect(struck, `the run never got to ${step}`).toBe(true);
  return first;
}

let unbroken: string[] | undefined;

async function unbrokenTree() {
  if (unbroken) return unbroken;
  const image = join(folder, "unbroken.img");
  expect((await gharial(["install", manifest, "--image", image])).status).toBe(0);
  return (unbroken = describeImage(image));
}

test("an install that is killed in each step in turn resumes to the same tree as an unbroken one, and boots", async () => {
  const home = join(folder, "killed");
  mkdirSync(home);
  const args = ["install", manifest, "--image", join(home, "a.img"), "--no-cache", "--resume"];
  const steps = Object.keys(MOMENTS);
  for (const [index, step] of steps.entries()) {
    const { child, done } = startBin("gharial", [...args, ...WATCH]);
    expect(await strikeIn(step, child.stdout, () => child.kill("SIGKILL"))).toBe(steps[Math.max(0, index - 1)]);
    await done;
    await expect.poll(() => tracesOf(home), { timeout: 60_000 }).toEqual([]);
  }
  const { stdout } = await gharial([...args, "--json"]);
  expect(JSON.parse(stdout)).toMatchObject({ status: "completed", steps: [{ name: "finish" }], errors: [] });
  expect(readdirSync(home)).toEqual(["a.img"]);

  const tree = describeImage(join(home, "a.img"));
  expect(tree.filter((line) => /^subvolume .*@/.test(line))).toEqual([expect.stringMatching(/@install$/)]);
  expect(differences(await unbrokenTree(), tree)).toEqual([]);
  await using guest = await bootGuest({ disks: [join(home, "a.img")], firmware: "uefi", ephemeral: true });
  expect((await guest.run("systemctl is-system-running --wait")).output).toBe("running");
  expect(
    await sh(guest, "cat /root/log; grep -c 'info *Installing software' /var/log/gharial/install-detail.log"),
  ).toBe("once\n2");
});

test("an install resumes after power cuts, which lose all that was not flushed", async () => {
  const EXT4_IOC_SHUTDOWN = 0x8004587d;
  const NO_LOG_FLUSH = Buffer.from([2, 0, 0, 0]);
  const expected = await unbrokenTree();
  const [disk, home] = [join(folder, "host-disk"), join(folder, "host")];
  mkdirSync(home);
  tool("truncate", "--size=4G", disk);
  tool("mkfs.ext4", "-q", disk);
  const args = [binPath("gharial"), "install", manifest, "--image", join(home, "a.img"), "--resume"];

  for (const step of ["target", "configure", "boot", "finish", undefined]) {
    await using machine = await MountNamespace.create();
    await machine.mount({ source: disk, type: "ext4", options: ["loop"] }, home);
    if (step === undefined) {
      const { stdout } = await machine.run(process.execPath, [...args, "--json"], { env: process.env });
      expect(JSON.parse(stdout)).toMatchObject({ status: "completed", steps: [{ name: "finish" }], errors: [] });
      await machine.run("cp", ["--sparse=always", join(home, "a.img"), join(folder, "survivor.img")]);
      break;
    }
    const install = machine.start(process.execPath, [...args, ...WATCH], {
      env: process.env,
      stdout: "pipe",
      accept: "any",
    });
    await strikeIn(step, install.process.stdout, () => {
      withOpen(`/proc/${install.process.pid}/root${home}`, "r", (fd) => ioctl(fd, EXT4_IOC_SHUTDOWN, NO_LOG_FLUSH));
      install.kill("SIGKILL");
    });
    await machine[Symbol.asyncDispose]();
    await expect.poll(() => tracesOf(disk), { timeout: 60_000 }).toEqual([]);
  }
  expect(differences(expected, describeImage(join(folder, "survivor.img")))).toEqual([]);
});

test("no secret is in the saved state, the logs or the manifest that is left in the system", async () => {
  await unbrokenTree();
  const [file, image] = [join(folder, "secret.yaml"), join(folder, "secret.img")];
  const files = [{ path: "/etc/token", content: "canary", mode: "0600" }];
  const secrets = { ...system, root: { passwordHash: `$6$canary$${"a".repeat(86)}` }, files };
  const late = { name: "late", run: "test -s /etc/token" };
  writeFileSync(file, JSON.stringify({ ...smallManifest(), system: secrets, checkpoints: [...checkpoints, late] }));
  const search = (path: string) => `grep -rl canary ${path}; grep -rl late ${path} | wc -l`;

  const paused = await gharial(["install", file, "--image", image, "--debug", "--pause-before", "finish"]);
  expect(paused.stdout + paused.stderr).not.toContain("canary");
  expect(tool("sh", "-c", search(`${image}.gharial-work`))).toMatch(/^[1-9]\n$/);
  expect((await gharial(["install", file, "--image", image, "--resume"])).status).toBe(0);
  expect(inRootPool(image, `set +e; ${search("shared/var-log/gharial")}`)).toBe("3\n");
});

test("--shell-on-error opens a shell inside the target, on a terminal", async () => {
  await unbrokenTree();
  const failing = join(folder, "failing.yaml");
  writeFileSync(
    failing,
    JSON.stringify({
      ...smallManifest(),
      system,
      checkpoints: [...checkpoints, { name: "bad", run: "touch /left; false" }],
    }),
  );
  const command = `${process.execPath} ${binPath("gharial")} install ${failing} --image ${folder}/failing.img --shell-on-error; echo status=$?`;
  const typed = "echo in-$(cat /etc/hostname)-$(ls /left); exit";
  expect(tool("sh", "-c", 'echo "$1" | script -qc "$0" /dev/null', command, typed)).toMatch(
    /in-debian-\/left[^]*Resume with[^]*status=1/,
  );
});
