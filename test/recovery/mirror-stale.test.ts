// A disk that was away has old data in files without checksums, which no scrub can tell from the new.
import { existsSync, mkdtempSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { afterAll, beforeEach, expect, test } from "vitest";
import { MountNamespace } from "../../src/base/namespace.js";
import { partitionDevice } from "../../src/block/layout.js";
import { Scope } from "../../src/base/scope.js";
import { forgetDevice } from "../../src/storage/btrfs/ioctl.js";
import { mountTop } from "../../src/storage/btrfs/mount.js";
import { DeviceStack } from "../../src/block/stack.js";
import { attachLoop } from "../../src/block/loop.js";
import { gharial, scratch, skipUnlessRoot, tool } from "../support/commands.js";
import { copyImage } from "../support/images.js";
import { blank, makeSystemImage, POOL_TYPE, standInGrub } from "../support/pools.js";

beforeEach((context) => {
  skipUnlessRoot(context);
  if (POOL_TYPE !== "btrfs") context.skip("ZFS has checksums for all data");
});

const on = (pool: string, ...args: string[]) =>
  gharial(args, { env: { GHARIAL_POOL: pool, TMPDIR: dirname(pool.split(",")[0]) } });

async function ok(pool: string, ...args: string[]) {
  const { status, stdout, stderr } = await on(pool, ...args);
  expect(status, stderr).toBe(0);
  return stdout;
}

const stateOf = async (pool: string) => JSON.parse(await ok(pool, "status", "--json")).mirror.state;

/** Mounts these halves and no others with `mount`, until disposed of. A script gets the devices of `absent` as arguments. */
async function mountByHand(images: string[], options = "rw", absent: string[] = []) {
  await using scope = new Scope();
  const attach = (image: string) => partitionDevice(scope.use(new DeviceStack()).disk(image), "rootPool");
  const devices = await Promise.all(images.map(attach));
  const others = await Promise.all(absent.map(attach));
  // The kernel remembers the loop devices of earlier copies, and would refuse this one.
  mountTop(devices, [["degraded"], ["ro"], ["rescue", "nologreplay"]])[Symbol.dispose]();
  for (const device of others) forgetDevice(device);
  const namespace = scope.use(await MountNamespace.create());
  const members = devices.map((device) => `device=${device}`);
  const cwd = await namespace.mount({ source: devices[0], type: "btrfs", options: [options, "degraded", ...members] });
  const sh = async (script: string) => (await namespace.run("sh", ["-ec", script, "sh", ...others], { cwd })).stdout;
  return Object.assign(scope.move(), { sh });
}

async function byHand(images: string[], script: string, options?: string) {
  await using mount = await mountByHand(images, options);
  return await mount.sh(script);
}

const FILE = "shared/var-log/journal";
const overwrite = (letter: string) =>
  `head -c 1M /dev/zero | tr '\\0' ${letter} | dd of=${FILE} conv=notrunc,fsync status=none`;
const lettersOn = (...images: string[]) => byHand(images, `tr -s a-z <${FILE}`, "ro");

const templates = mkdtempSync(join(tmpdir(), "gharial-test-"));
afterAll(() => rmSync(templates, { recursive: true }));

/** Attaching is slow, so each test gets a copy of one mirror. */
async function mirror() {
  const halves = ["a", "b"].map((name) => join(templates, name));
  if (!existsSync(halves[0])) {
    await makeSystemImage(halves[0], { files: standInGrub() });
    renameSync(blank(), halves[1]);
    await ok(halves[0], "mirror", "attach", halves[1], "--yes");
    await byHand(halves, `touch ${FILE}; chattr +C ${FILE}; ${overwrite("o")}`);
  }
  return halves.map((half) => copyImage(half, scratch()));
}

async function expectRepaired(a: string, b: string) {
  expect(await ok(`${a},${b}`, "mirror", "repair")).toContain("healthy");
  expect([await stateOf(`${a},${b}`), await lettersOn(a), await lettersOn(b)]).toEqual(["healthy", "n", "n"]);
}

test.each([0, 1])("disk %i comes back, is never read, and is rewritten in full", async (away) => {
  const [a, b] = await mirror();
  await byHand([[b], [a]][away], overwrite("n"));
  expect(await stateOf(`${a},${b}`)).toBe("needs repair");
  expect(await lettersOn([a, b][away])).toBe("o");
  expect((await on(`${a},${b}`, "mirror", "replace", [b, a][away], blank(), "--yes")).stderr).toContain(
    "the disk that would stay has missed writes",
  );
  await expectRepaired(a, b);
});

test("a stale disk that something else has mounted is not called healthy, and is rewritten once it is free", async () => {
  const [a, b] = await mirror();
  await ok(`${a},missing`, "beadm", "list");
  await byHand([a], overwrite("n"));
  {
    await using _both = await mountByHand([a, b]);
    expect(await on(`${a},${b}`, "mirror", "repair")).toMatchObject({
      status: 1,
      stderr: expect.stringContaining(`${b} has missed writes`),
    });
    expect(await stateOf(`${a},${b}`)).toBe("needs repair");
  }
  await expectRepaired(a, b);
});

test("after the empty note of release 0.1.0, the disk on which a scrub finds errors is rewritten", async () => {
  const [a, b] = await mirror();
  await byHand([a], `: >.was-degraded; ${overwrite("n")}; cd shared/home; touch $(seq 2000)`);
  await byHand([a, b], "touch joined");
  await expectRepaired(a, b);
});

test("a disk that is plugged in again while the pool is mounted is rewritten there and then", async () => {
  const [a, b] = await mirror();
  {
    await using running = await mountByHand([a], "rw", [b]);
    // As udev does.
    await running.sh(`${overwrite("n")}; btrfs device scan $1`);
    expect(await stateOf(a)).toBe("degraded");
    await ok(`${a},${b}`, "mirror", "repair");
  }
  expect([await stateOf(`${a},${b}`), await lettersOn(b)]).toEqual(["healthy", "n"]);
});

test("a rewrite that is interrupted while the disk is blank is finished by the next repair", async () => {
  const [a, b] = await mirror();
  await byHand([a], overwrite("n"));
  const tools = scratch();
  writeFileSync(join(tools, "btrfs"), "#!/bin/sh\nexit 1\n", { mode: 0o755 });
  const env = { PATH: `${tools}:${process.env.PATH}`, TMPDIR: tools };
  expect((await gharial(["mirror", "-r", `${a},${b}`, "repair"], { env })).status).toBe(1);
  await expect(lettersOn(b)).rejects.toThrow("cannot mount");
  await expectRepaired(b, a);
});

test("halves that have each been changed alone are not joined, and neither is overwritten unasked", async () => {
  const [a, b] = await mirror();
  // Both get as far as the same transaction.
  for (const half of [a, b]) await ok(`${half},missing`, "beadm", "create", "alone");
  await byHand([a], overwrite("n"));
  await byHand([b], `${overwrite("x")}; cp ${FILE} more`);
  expect((await on(`${a},${b}`, "mirror", "repair")).stderr).toContain("have each been changed without the other");
  expect([await lettersOn(a), await lettersOn(b)]).toEqual(["n", "x"]);
  await ok(`${a},missing`, "mirror", "replace", b, "--yes");
  expect([await stateOf(`${a},${b}`), await lettersOn(b)]).toEqual(["healthy", "n"]);
});

test("on disks, one name finds both halves, even the stale one's", async () => {
  const [a, b] = await mirror();
  await byHand([a], overwrite("n"));
  {
    await using scope = new Scope();
    const disks = [];
    for (const half of [a, b]) {
      const { path } = scope.use(await attachLoop(half, { offset: 0, size: statSync(half).size }));
      tool("partx", "--add", path);
      scope.defer(() => tool("partx", "--delete", path));
      disks.push(path);
    }
    expect(await stateOf(disks[1])).toBe("needs repair");
    await ok(disks[0], "mirror", "repair");
  }
  expect(await lettersOn(b)).toBe("n");
});
