import { beforeEach, expect, test } from "vitest";
import { BootEnvironments } from "../../src/library/be.js";
import { bin, gharial, scratch, skipUnlessRoot, startBin } from "../support/commands.js";
import { loaderView, nativeListing, shellFiles, systemImage } from "../support/pools.js";
import { openSystem } from "../../src/be/system.js";
import { hostOwner } from "../../src/be/host.js";
import { rename } from "../../src/be/operations.js";
import { lockForChange } from "../../src/be/change.js";
import { EnvironmentList } from "../../src/be/list.js";
import { Logger } from "../../src/base/log.js";

beforeEach(skipUnlessRoot);

test("what was expected is checked only once the lock is held", async () => {
  const pool = await systemImage();
  const log = new Logger();
  const waits = new Promise((resolve) => log.addHandler({ log: ({ level }) => level === "warning" && resolve(true) }));
  await using bes = await BootEnvironments.open({ pool, log, wait: true });
  for (const name of ["a", "b"]) await bes.create(name);
  const expected = { uuid: (await bes.get("a")).uuid };

  await using system = await openSystem(pool);
  const lock = await lockForChange(system);
  const outcome = bes.destroy("a", { expected }).catch((error) => error);
  await waits;
  await rename(hostOwner(system, await EnvironmentList.read(system)), "a", "old");
  await rename(hostOwner(system, await EnvironmentList.read(system)), "b", "a");
  lock[Symbol.dispose]();
  expect(await outcome).toMatchObject({ code: "changed", message: expect.stringContaining("renamed to old") });

  const changed = { code: "changed" };
  await expect(bes.rename("a", "c", { expected })).rejects.toMatchObject(changed);
  await expect(bes.activate("a", { expected })).rejects.toMatchObject(changed);
  await bes.activate("old", { once: true, expected });
  await expect(bes.destroy("old", { expected: { ...expected, once: false } })).rejects.toMatchObject(changed);
  await expect(bes.deactivateOnce("a", { expected })).rejects.toMatchObject(changed);
  expect((await nativeListing(pool)).datasets).toEqual(["ROOT/a", "ROOT/first", "ROOT/old"]);
  expect(loaderView(pool)).toMatchObject({ default: { name: "first" }, once: { name: "old" } });
});

test("beadm destroy spares what has taken the name while it asked", async () => {
  const pool = await systemImage();
  await using bes = await BootEnvironments.open({ pool });
  for (const name of ["a", "b"]) await bes.create(name);
  const { child, output, done } = startBin("beadm", ["-r", pool, "destroy", "a"], {
    input: null,
    env: { TMPDIR: scratch() },
  });
  await expect.poll(() => output.stderr).toContain("Destroy a?");
  await bes.rename("a", "old");
  await bes.rename("b", "a");
  child.stdin.end("y\n");
  expect(await done).toMatchObject({ status: 1, stderr: expect.stringContaining("nothing was done") });
  expect((await nativeListing(pool)).datasets).toEqual(["ROOT/a", "ROOT/first", "ROOT/old"]);
});

test("beadm says when it drops a waiting update, or is about to destroy what boots next", async () => {
  const env = { GHARIAL_POOL: await systemImage({ files: shellFiles() }), TMPDIR: scratch() };
  const beadm = async (...args) => (await bin("beadm", args, { env, input: "n\n" })).stderr;
  await beadm("create", "other");
  await gharial(["update", "--", "sh", "-c", "echo x >/etc/x"], { env });
  expect(await beadm("destroy", "first-1")).toContain("first-1 is set to boot next");
  expect(await beadm("rename", "first-1", "new")).toBe("");
  expect(await beadm("activate", "-t", "other")).toContain("the update new no longer boots next");
  expect(await beadm("activate", "-t", "new")).toBe("");
  expect(await beadm("create", "-a", "third")).toContain("the update new no longer boots next");
});
