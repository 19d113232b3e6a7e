// A process namespace whose init has a boot environment as its root stands in for a machine that booted it.
import { dirname } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { MountNamespace } from "../../src/base/namespace.js";
import { BootEnvironments } from "../../src/library/be.js";
import { openSystem } from "../../src/be/system.js";
import { mountTree } from "../../src/storage/layout.js";
import { binPath, repository, skipUnlessRoot } from "../support/commands.js";
import { loaderView, readIn, systemImage, writeIn } from "../support/pools.js";

let pool: string;
let beadm: (...args: string[]) => Promise<string>;

// `picked` runs, as if chosen at the menu, and `first` is the default.
beforeEach(async (context) => {
  skipUnlessRoot(context);
  pool = await systemImage();
  {
    await using bes = await BootEnvironments.open({ pool });
    await bes.create("picked");
    await bes.snapshot("picked@one");
  }
  await writeIn(pool, "ROOT/picked", { "etc/hostname": "picked\n" });
  await using system = await openSystem(pool);
  const namespace = await MountNamespace.create();
  const root = await mountTree(system.pool, "ROOT/picked", namespace);
  const borrowed = ["/usr", "/bin", "/sbin", "/lib", "/lib64", "/sys", repository, process.execPath];
  const machine = [
    ...["--unshare-pid", "--as-pid-1", "--bind", root, "/", "--dev-bind", "/dev", "/dev", "--proc", "/proc"],
    ...borrowed.flatMap((path) => ["--ro-bind", path, path]),
    ...["--bind", dirname(pool), dirname(pool)],
  ];
  beadm = async (...args) => {
    const { stdout, stderr } = await namespace.run("bwrap", [...machine, process.execPath, binPath("beadm"), ...args], {
      accept: "any",
    });
    return stdout + stderr;
  };
  return () => namespace[Symbol.asyncDispose]();
});

test("the running boot environment is the one at /, and is what create clones", async () => {
  expect(await beadm("list", "-H", "-o", "name,flags,mountpoint")).toBe("first;R;\npicked;N;/\n");
  await beadm("create", "copy");
  expect(await readIn(pool, "ROOT/copy", "etc/hostname")).toBe("picked\n");
});

test("it cannot be destroyed, renamed, rolled back or unmounted", async () => {
  for (const args of [
    ["destroy", "-fF", "picked"],
    ["rename", "picked", "other"],
    ["rollback", "picked@one"],
    ["unmount", "-f", "picked"],
  ]) {
    expect(await beadm(...args)).toMatch("it is the running boot environment");
  }
  expect(await readIn(pool, "ROOT/picked", "etc/hostname")).toBe("picked\n");
});

test("the default can be renamed, and when it is destroyed the running one takes its place", async () => {
  await beadm("rename", "first", "renamed");
  expect(loaderView(pool).default.name).toBe("renamed");
  await beadm("destroy", "-F", "renamed");
  expect(loaderView(pool)).toMatchObject({ names: ["picked"], default: { name: "picked" } });
});
