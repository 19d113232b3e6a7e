import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { MountNamespace } from "../../src/base/namespace.js";
import { sandbox } from "../../src/base/sandbox.js";
import { skipUnlessRoot, tool } from "../support/commands.js";

beforeEach(skipUnlessRoot);

test("a mount in a namespace serves our files and its tools, and the host never sees it", async () => {
  let mounted;
  {
    await using namespace = await MountNamespace.create();
    mounted = await namespace.mount({ source: "gharial-canary", type: "tmpfs" });
    writeFileSync(join(mounted, "note"), "hello");
    expect((await namespace.run("cat", [join(mounted, "note")])).stdout).toBe("hello");
    expect((await namespace.run("cat", ["note"], { cwd: mounted })).stdout).toBe("hello");
    expect(tool("findmnt", "--list")).not.toContain("gharial-canary");
  }
  expect(existsSync(mounted)).toBe(false);
});

test("a sandbox has no disk, no host process, no network and no right to mount or make devices", async () => {
  await using namespace = await MountNamespace.create();
  const work = await namespace.mount({ source: "work", type: "tmpfs" });
  const inside = sandbox({ root: "/", namespace, binds: [{ source: work, target: "/run/work", writable: true }] });
  const shell = (script) => inside("sh", ["-c", script], { accept: "any" });

  expect((await shell("find /dev -type b")).stdout).toBe("");
  expect((await shell(`test -d /proc/${process.pid}`)).status).toBe(1);
  expect((await shell("tail -n +3 /proc/net/dev | cut -d: -f1")).stdout.trim()).toBe("lo");
  expect((await shell("mknod /run/work/node c 1 3")).stderr).toContain("Operation not permitted");
  expect((await shell("mount -t tmpfs none /run/work")).status).not.toBe(0);
  await shell("echo made > /run/work/file && chown 12:34 /run/work/file");
  expect(readFileSync(join(work, "file"), "utf8")).toBe("made\n");
  expect(tool("stat", "-c", "%u:%g", join(work, "file"))).toBe("12:34\n");
});
