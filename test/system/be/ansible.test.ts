import { spawnSync } from "node:child_process";
import { existsSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { findTool } from "../../../src/base/run.js";
import { binPath, scratch, skipUnlessRoot } from "../../support/commands.js";
import { loaderView, nativeListing, systemImage } from "../../support/pools.js";

beforeEach(skipUnlessRoot);

test("Ansible's own module creates, mounts, activates and destroys, and a second time changes nothing", async ({
  skip,
}) => {
  if (!findTool("ansible-playbook")) skip("needs Debian's ansible package");
  const [pool, folder] = [await systemImage(), scratch()];
  symlinkSync(binPath("beadm"), join(folder, "beadm"));
  const mountpoint = join(folder, "mounted");

  const play = (...tasks: object[]) => {
    const twice = tasks.flatMap((task) => [task, task]).map((task) => ({ "community.general.beadm": task }));
    writeFileSync(
      join(folder, "play.yml"),
      JSON.stringify([{ hosts: "localhost", gather_facts: false, tasks: twice }]),
    );
    const env = { PATH: `${folder}:${process.env.PATH}`, HOME: folder, LC_ALL: "C.UTF-8", GHARIAL_POOL: pool };
    const { status, stdout, stderr } = spawnSync("ansible-playbook", ["-c", "local", "play.yml"], {
      cwd: folder,
      env,
      encoding: "utf8",
    });
    expect(status, stdout + stderr).toBe(0);
    expect(stdout.match(/^(changed|ok)(?=:)/gm)).toEqual(tasks.flatMap(() => ["changed", "ok"]));
  };

  play(
    { name: "upgrade", description: "By Ansible", options: "compression=on" },
    { name: "upgrade", state: "mounted", mountpoint },
  );
  expect(existsSync(join(mountpoint, "etc/hostname"))).toBe(true);
  play(
    { name: "upgrade", state: "unmounted" },
    { name: "upgrade", state: "activated" },
    { name: "first", state: "absent" },
  );
  expect(loaderView(pool).default.name).toBe("upgrade");
  expect((await nativeListing(pool)).datasets).toEqual(["ROOT/upgrade"]);
});
