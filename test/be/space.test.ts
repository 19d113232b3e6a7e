import { beforeEach, expect, onTestFinished, test, vi } from "vitest";
import { MiB } from "../../src/base/size.js";
import { BootEnvironments } from "../../src/library/be.js";
import { bin, skipUnlessRoot } from "../support/commands.js";
import { POOL_TYPE, systemImage } from "../support/pools.js";

beforeEach((context) => {
  skipUnlessRoot(context);
  if (POOL_TYPE !== "btrfs") context.skip("ZFS keeps its own figures");
});

/** A clock on which every step takes so long, in milliseconds. */
const slowClock = (step: number) => `{ let now = Date.now(); Date.now = () => (now += ${step}); }`;

async function orphanedClone() {
  const files = Object.fromEntries(Array.from({ length: 4000 }, (_, n) => [`many/${n}`, "x".repeat(1500)]));
  const pool = await systemImage({ files });
  await using bes = await BootEnvironments.open({ pool });
  await bes.create("clone", { activate: true });
  await bes.list({ exactSpace: true });
  await bes.destroy("first");
  return pool;
}

test("a clone whose origin is destroyed has the right figure, or one that is marked", async () => {
  await using bes = await BootEnvironments.open({ pool: await orphanedClone() });
  let now = Date.now();
  const clock = vi.spyOn(Date, "now").mockImplementation(() => (now += 600));
  onTestFinished(() => clock.mockRestore());
  const seen = [await bes.get("clone")];
  while (seen.length < 100 && seen.at(-1)?.spaceIncomplete) seen.push(await bes.get("clone"));
  clock.mockRestore();

  const [{ space }] = await bes.list({ exactSpace: true });
  expect(space).toBeGreaterThan(5 * MiB);
  expect(seen[0]).toMatchObject({ spaceIncomplete: true, datasets: [{ spaceIncomplete: true }] });
  expect(seen.filter(({ spaceIncomplete }) => !spaceIncomplete).map((be) => be.space)).toEqual([space]);
});

test("beadm list marks an incomplete figure in each of its forms", async () => {
  const pool = await orphanedClone();
  const env = { NODE_OPTIONS: `--import=data:text/javascript,${encodeURIComponent(slowClock(2000))}` };
  const list = (...args: string[]) => bin("beadm", ["-r", pool, "list", ...args], { env });
  expect((await list()).stdout).toMatch(/^clone .* ~\d/m);
  expect((await list("-d")).stdout).toMatch(/ROOT\/clone .* ~\d/);
  expect(JSON.parse((await list("--json")).stdout)).toMatchObject([{ spaceIncomplete: true }]);
  expect(await list("-H", "-o", "space")).toMatchObject({
    stdout: expect.stringMatching(/^\d+\n$/),
    stderr: expect.stringContaining("rpool/ROOT/clone is incomplete"),
  });
  expect((await list("-H", "-o", "name")).stderr).toBe("");
  expect((await list("-H")).stderr).toBe("");
  expect((await list("--exact")).stdout).not.toContain("~");
  expect((await list()).stdout).not.toContain("~");
});
