import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { beforeEach, expect, test } from "vitest";
import { bin, binPath, scratch, skipUnlessRoot, startBin, tool } from "../support/commands.js";
import { tracesOf } from "../support/host.js";
import { loaderView, nativeListing, readIn, shellFiles, systemImage } from "../support/pools.js";

let pool: string;
let env: Record<string, string>;

beforeEach(async (context) => {
  skipUnlessRoot(context);
  pool = await systemImage({ files: shellFiles() });
  env = { GHARIAL_POOL: pool, TMPDIR: dirname(pool), TZ: "UTC" };
});

const beadm = (...args: string[]) => bin("beadm", args, { env });

async function ok(...args: string[]) {
  const { status, stdout, stderr } = await (args[0] === "bootadm"
    ? bin("bootadm", args.slice(1), { env })
    : beadm(...args));
  expect({ status, stderr }).toEqual({ status: 0, stderr: "" });
  return stdout;
}

test("list has Solaris's columns, and -H seven fields whatever a description holds", async () => {
  const description = `it's "$HOME"; } menuentry {`;
  expect(await ok("create", "-a", "-d", description, "second")).toBe("Created successfully\n");
  expect(await ok("list")).toMatch(
    /^BE Name +Flags +Mountpoint +Space +Policy +Created\n[- ]+\nfirst +- +- +[\d.]+[BKM] +static +\d{4}-\d\d-\d\d \d\d:\d\d\nsecond +R /,
  );
  expect(await ok("list", "-H")).toMatch(
    /^first;[-\da-f]{36};;;\d+;static;\d{10}\nsecond;[-\da-f]{36};R;;\d+;static;\d{10}\n$/,
  );
  expect(await ok("list", "-H", "-o", "Name,description", "s*")).toBe(`second;${description.replace(";", "\\073")}\n`);
  expect(JSON.parse(await ok("list", "--json", "be://rpool/second"))).toMatchObject([{ description, flags: "R" }]);
  expect(await ok("bootadm", "list-menu")).toContain(`default 0\ntimeout 3\n0 ${description}\n1 first\n`);
});

test("list shows datasets and snapshots, and sorts", async () => {
  await ok("create", "a");
  await ok("create", "a@one");
  expect(await ok("list", "-Hds", "a")).toMatch(
    /^a;rpool\/ROOT\/a;;;\d{1,4};static;\d+\na;rpool\/ROOT\/a@one;;;0;static;\d+\n$/,
  );
  expect(await ok("list", "-a", "a")).toMatch(
    /FMRI\.+ be:\/\/rpool\/a\n.*In-BE Datasets.*Snapshots.*rpool\/ROOT\/a@one/s,
  );
  const order = async (...flags: string[]) => (await ok("list", "-H", ...flags)).match(/^\w+/gm).join();
  expect([await order(), await order("-k", "name"), await order("-K", "space"), await order("-o", "name")]).toEqual([
    "first,a",
    "a,first",
    "first,a",
    "a,first",
  ]);
});

test("destroy asks first, takes patterns, and goes on past one that it cannot destroy", async () => {
  for (const name of ["t1", "t2", "t3"]) await ok("create", name);
  expect(await bin("beadm", ["destroy", "t*"], { env, input: "n\n" })).toMatchObject({
    status: 0,
    stdout: "Nothing was destroyed\n",
  });
  expect(await beadm("destroy", "t*")).toMatchObject({ status: 2, stderr: expect.stringContaining("-F") });
  expect(await beadm("destroy", "-F", "t1", "t4")).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('no boot environment "t4"'),
  });
  expect(loaderView(pool).names).toHaveLength(4);

  const mountpoint = join(scratch(), "here");
  expect(await ok("mount", "t2", mountpoint)).toBe(`Mounted successfully on: '${mountpoint}'\n`);
  const { status, stderr } = await bin("beadm", ["destroy", "t?"], { env, input: "y\n" });
  await ok("umount", mountpoint);
  expect([status, stderr]).toEqual([1, expect.stringMatching(/t2 is mounted.*1 of 3 are left: t2/s)]);
  expect(loaderView(pool).names).toEqual(["t2", "first"]);
  await expect.poll(() => tracesOf(pool)).toEqual([]);
});

const MISTAKES = [
  [["create", "a b"], 2, "contains a space"],
  [["create", "first"], 1, 'a boot environment "first" already'],
  [["create", "first@install"], 1, 'a snapshot "first@install" already'],
  [["create", "-e", "frist", "a"], 1, 'Did you mean "first"?'],
  [["create", "-o", "flavour=sweet", "a"], 2, '"flavour"'],
  [["create", "-d", "two\nlines", "a"], 2, "one line"],
  [["destroy", "-F", "first"], 1, "nothing would boot without it"],
  [["mount", "first", "/etc"], 2, "not an empty folder"],
  [["unmount", "first"], 1, "not mounted"],
  [["set-policy", "-n", "auto", "first"], 2, "only automatic updates"],
] as const;

test("each mistake gets its message, names its log and changes nothing", async () => {
  for (const [args, expected, message] of MISTAKES) {
    const { status, stderr } = await beadm(...args);
    expect([status, stderr]).toEqual([expected, expect.stringContaining(message)]);
    expect(readFileSync(/The log is (.*)/.exec(stderr)[1], "utf8")).toContain(`$ beadm ${args[0]}`);
  }
  expect(await nativeListing(pool)).toEqual({ datasets: ["ROOT/first"], snapshots: 1 });
});

test("export and import work through a pipe, and create -p copies to another pool", async () => {
  const other = await systemImage({ poolName: "other" });
  const command = `${process.execPath} ${binPath("beadm")}`;
  tool(
    "bash",
    "-o",
    "pipefail",
    "-c",
    `${command} -r ${pool} export first@install | ${command} import -r ${other} -a piped`,
  );
  await ok("create", "-p", other, "be://other/copied");
  expect(loaderView(other)).toMatchObject({ names: ["copied", "piped", "first"], default: { name: "piped" } });
  expect(await readIn(other, "ROOT/copied", "etc/hostname")).toBe("first\n");
});

test("exec runs a command inside, with its streams and status, and the boot pool follows", async () => {
  const script = "cat >/boot/vmlinuz-6.1.0-1; echo kept >/home/note; cat /etc/hostname; exit 7";
  expect(await bin("beadm", ["exec", "first", "--", "sh", "-c", script], { env, input: "mended" })).toEqual({
    status: 7,
    stdout: "first\n",
    stderr: "",
  });
  expect(loaderView(pool).default.kernel).toBe("mended");
  expect(await readIn(pool, "shared/home", "note")).toBe("kept\n");
  expect(await ok("diff", "first@install", "first")).toContain("Files:\n  M  /boot/vmlinuz-6.1.0-1\n");
  await ok("rollback", "first", "install");
  expect(await ok("diff", "first@install", "first")).toBe("");
});

test("exec forbids packages to start or stop services, for as long as it runs", async () => {
  await ok("exec", "first", "--", "sh", "-c", "mkdir -p /usr/sbin; : >/usr/sbin/invoke-rc.d");
  await ok("create", "first@before");
  expect((await beadm("exec", "first", "--", "/usr/sbin/policy-rc.d", "named", "stop")).status).toBe(101);
  expect(await ok("diff", "first@before", "first")).toBe("");
});

test("a boot environment cannot be destroyed under a command that runs in it", async () => {
  await ok("create", "second");
  const { child, output, done } = startBin("beadm", ["exec", "second", "--", "sh", "-c", "echo in; sleep 60"], { env });
  await expect.poll(() => output.stdout, { timeout: 20_000 }).toBe("in\n");
  expect((await beadm("destroy", "-fF", "second")).stderr).toContain("another command is at work in second");
  child.kill("SIGKILL");
  await done;
  await ok("destroy", "-F", "second");
});

test("a create that is killed at any moment is whole or absent, and leaves nothing on the host", async () => {
  const started = Date.now();
  await ok("create", "-a", "timed");
  const duration = Date.now() - started;
  for (let step = 0; step < 12; step++) {
    const { child, done } = startBin("beadm", ["create", "-a", `be${step}`], { env });
    await sleep(duration * (0.4 + step / 20));
    child.kill("SIGKILL");
    await done;
    expect(loaderView(pool).default.kernel).toBe("kernel 1");
  }
  await ok("activate", "first");
  const names = (await ok("list", "-H", "-o", "name")).trim().split("\n");
  expect(await nativeListing(pool)).toEqual({ datasets: names.map((name) => `ROOT/${name}`), snapshots: names.length });
  expect(loaderView(pool).names.sort()).toEqual(names);
  await expect.poll(() => tracesOf(pool)).toEqual([]);
});

test("bootadm sets the default, the timeout and an entry's kernel arguments", async () => {
  await ok("create", "second");
  await ok("bootadm", "set-menu", "default=0", "timeout=-1");
  await ok("bootadm", "change-entry", "-i", "0", 'kargs=quiet note="a b"', "title=Mine");
  expect(loaderView(pool)).toMatchObject({
    timeout: -1,
    default: { name: "second", line: expect.stringContaining("'quiet' 'note=a b'") },
  });
  expect(await ok("bootadm", "list-menu", "Mine")).toMatch(/kargs: +quiet note="a b"\n/);
  await ok("bootadm", "change-entry", "first", "set-default");
  for (const args of [
    ["set-menu", "default=0", "timeout=soon"],
    ["set-menu", "default=7", "timeout=9"],
    ["change-entry", "first", "kargs=root=/dev/sda"],
  ]) {
    expect((await bin("bootadm", args, { env })).status).not.toBe(0);
  }
  expect(loaderView(pool)).toMatchObject({ timeout: -1, default: { name: "first" } });
});

test("update-archive -R rebuilds the initramfs of the boot environment that is mounted there", async () => {
  const mountpoint = join(scratch(), "a");
  await ok("mount", "first", mountpoint);
  writeFileSync(join(mountpoint, "bin/update-initramfs"), '#!/bin/sh\necho "rebuilt $*" >/boot/initrd.img-$3\n', {
    mode: 0o755,
  });
  const outcome = await bin("bootadm", ["update-archive", "-R", mountpoint]);
  const { initramfs } = loaderView(pool).default;
  await ok("unmount", "first");
  expect([outcome.stderr, initramfs]).toEqual(["", "rebuilt -u -k 6.1.0-1\n"]);
  expect(existsSync(mountpoint)).toBe(true);
});
