// The cache on a small file system of its own.
import { randomBytes } from "node:crypto";
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, expect, onTestFinished, test } from "vitest";
import { MountNamespace } from "../../src/base/namespace.js";
import { gharial, scratch, skipUnlessRoot, tool } from "../support/commands.js";
import { buildDeb } from "../support/debs.js";
import { standInMirror } from "../support/mirror.js";

beforeEach(skipUnlessRoot);

const MiB = 2 ** 20;

async function project() {
  const folder = scratch();
  const mirror = await standInMirror(join(folder, "archive"));
  const namespace = await MountNamespace.create();
  onTestFinished(async () => {
    mirror[Symbol.dispose]();
    await namespace[Symbol.asyncDispose]();
  });
  mkdirSync(join(mirror.pool, ".large-1.0"));
  writeFileSync(join(mirror.pool, ".large-1.0/noise"), randomBytes(MiB));
  buildDeb(mirror.pool, "large");
  mirror.publish();
  const outside = await namespace.mount({ source: "small", type: "tmpfs", options: ["size=200M"] });
  const cache = namespace.innerPath(outside);
  const wrapper = ["nsenter", `--mount=${outside.replace(/root\/.*/, "ns/mnt")}`, `--wdns=${folder}`];
  const software = [{ type: "deb", mirror: `http://${mirror.address}`, mirrorKey: mirror.keyFile, install: ["large"] }];
  const write = (checkpoints: object[] = []) =>
    writeFileSync(join(folder, "m.yaml"), JSON.stringify({ name: "a", software, checkpoints }));
  write();
  const install = (pause: string, ...args: string[]) =>
    gharial(["install", "m.yaml", "--image", "a.img", "--pause-before", pause, ...args], {
      wrapper,
      env: { GHARIAL_CACHE: cache },
    });
  /** Fills the file system until this much is free. */
  const leave = (bytes: number) => {
    tool("rm", "-f", join(outside, "filler"));
    const [blocks, size] = tool("stat", "-f", "-c", "%a %S", outside).split(" ").map(Number);
    tool("fallocate", "-l", String(blocks * size - bytes), join(outside, "filler"));
  };
  return { cache, write, install, leave };
}

test("the room that is asked for in the cache is enough, and a resume counts what is there", async () => {
  const { cache, install, leave } = await project();
  expect((await install("download")).status).toBe(0);
  leave(3 * MiB);
  const { status, stderr } = await install("target");
  expect([status, stderr]).toEqual([1, expect.stringContaining(`${cache} has 3 MiB free`)]);

  const needed = Number(/needs at least ([\d.]+) MiB/.exec(stderr)[1]);
  leave(Math.ceil((needed + 0.2) * MiB));
  expect(await install("target")).toMatchObject({ status: 0 });
  expect(await install("target", "--resume")).toMatchObject({ status: 0 });
});

test("a cache that fills up during the download is named", async () => {
  const { cache, write, install } = await project();
  write([{ name: "fill", before: "download", in: "host", run: `cat /dev/zero >${cache}/filler || true` }]);
  const { status, stderr } = await install("target");
  expect([status, stderr]).toEqual([1, expect.stringContaining(`the file system that holds ${cache} is full`)]);
});
