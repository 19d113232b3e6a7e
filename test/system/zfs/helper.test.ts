// What a machine without ZFS can do with a ZFS image.
import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { BootEnvironments } from "../../../src/library/be.js";
import { hasNativeZfs } from "../../../src/storage/zfs/native.js";
import { bin, binPath, gharial, scratch, skipUnlessRoot, startBin, tool } from "../../support/commands.js";
import { descendantsOf, processes, tracesOf } from "../../support/host.js";
import { blank, loaderView, makeSystemImage, programFiles, standInGrub } from "../../support/pools.js";
import { LONG } from "./machine.js";

let image: string;

beforeEach(async (context) => {
  skipUnlessRoot(context);
  if (await hasNativeZfs()) context.skip("this machine has ZFS, and so starts no helper guest");
  const { status, stderr } = await gharial(["zfs-helper"]);
  expect(status, stderr).toBe(0);
  const files = { ...standInGrub(), ...programFiles("cat", "sleep", "setfattr", "getfattr") };
  image = await makeSystemImage(join(scratch(), "disk.img"), { type: "zfs", files });
}, LONG);

const beadm = (...args: string[]) => bin("beadm", ["-r", image, ...args], { env: { TMPDIR: dirname(image) } });

test("boot environments are made, changed, compared, piped and destroyed, with ZFS's own errors", async () => {
  {
    await using bes = await BootEnvironments.open({ pool: image });
    await bes.create("second", { properties: { recordsize: "16K" } });
    const script = "echo mended >/boot/vmlinuz-6.1.0-1; setfattr -n user.note -v hi /etc/hostname";
    expect(await bes.exec("second", ["sh", "-ec", script])).toBe(0);
    expect((await bes.diff("first", "second")).files.map(({ path }) => path)).toEqual([
      "/boot/vmlinuz-6.1.0-1",
      "/etc/hostname",
    ]);
    await bes.activate("second");
    await bes.destroy("first");
    await expect(bes.mount("second")).rejects.toMatchObject({ code: "no-zfs" });
  }
  expect(loaderView(image).default).toMatchObject({ name: "second", kernel: "mended\n" });
  const refused = await beadm("create", "-o", "flavour=sweet", "third");
  expect(refused).toMatchObject({ status: 2, stderr: expect.stringContaining("invalid property 'flavour'") });

  const other = await makeSystemImage(join(scratch(), "other.img"), { type: "zfs" });
  const command = `${process.execPath} ${binPath("beadm")}`;
  tool("bash", "-o", "pipefail", "-c", `${command} -r ${image} export second | ${command} -r ${other} import -a piped`);
  expect(loaderView(other).default).toMatchObject({ name: "piped", kernel: "mended\n" });
});

test("a kill leaves no guest, mount or loop device, and the next command needs no force", async () => {
  const { child, output, done } = startBin("beadm", [
    "-r",
    image,
    "exec",
    "first",
    "--",
    "sh",
    "-c",
    "echo in; sleep 600",
  ]);
  await expect.poll(() => output.stdout).toBe("in\n");
  const started = descendantsOf(child.pid);
  const [mountpoint] = started.flatMap(({ command }) => /\/run\/gharial\/zfs\/files-\w+/.exec(command) ?? []);
  expect(readFileSync("/proc/mounts", "utf8")).toContain(mountpoint);
  child.kill("SIGKILL");
  await done;
  await expect.poll(() => processes().filter(({ pid }) => started.some((ours) => ours.pid === pid))).toEqual([]);
  await expect.poll(() => [...tracesOf(image), ...tracesOf(mountpoint)]).toEqual([]);
  expect(await beadm("list", "-H", "-o", "name")).toMatchObject({ status: 0, stdout: "first\n" });
});

test("a second disk is attached, and alone holds all the data", async () => {
  const second = blank();
  const attached = await gharial(["mirror", "-r", image, "attach", second, "--yes"]);
  expect(attached.status, attached.stderr).toBe(0);
  const { stdout } = await gharial(["status", "-r", second, "--json"]);
  expect(JSON.parse(stdout)).toMatchObject({ default: "first", mirror: { state: "degraded" } });
});
