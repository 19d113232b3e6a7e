// Debian's Ansible with the collection that we ship. The host is an image.
import { spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { Logger } from "../../../src/base/log.js";
import { findTool } from "../../../src/base/run.js";
import { HOST } from "../../../src/platform/index.js";
import { TRIXIE } from "../../../src/platform/trixie.js";
import { buildOwnPackage } from "../../../src/transfer/deb/own-package.js";
import { binPath, tool } from "../../support/commands.js";
import { standInHost } from "../../support/zones.js";

const HASH = "$6$salt$IxDD3jeSOb5eB1CX5LBsqZFVkJdido3OUILO5Ifz5iwMuTS4XMS130MTSuDDl3aCI6WouIL9AjRbLCelDCy.g.";
const MODULE = "gharial.zones.solaris_zone";

describe.skipIf(process.geteuid?.() !== 0 || !findTool("ansible"))("Ansible, which needs root and its package", () => {
  let host: Awaited<ReturnType<typeof standInHost>>;
  let env: Record<string, string>;
  beforeAll(async () => {
    host = await standInHost(["python3"]);
    const programs = join(host.folder, "bin");
    mkdirSync(programs);
    for (const name of ["zoneadm", "zonecfg", "zlogin"]) symlinkSync(binPath(name), join(programs, name));
    // Ansible looks in ~/.ansible as it does in /usr/share/ansible, so this tries the package's own layout.
    const unpacked = join(host.folder, "package");
    tool(
      "dpkg-deb",
      "--extract",
      await buildOwnPackage({ release: TRIXIE, architecture: HOST }, host.folder, { log: new Logger() }),
      unpacked,
    );
    symlinkSync(join(unpacked, "usr/share/ansible"), join(host.folder, ".ansible"));
    const cache =
      process.env.GHARIAL_CACHE ?? join(process.env.XDG_CACHE_HOME || `${process.env.HOME}/.cache`, "gharial");
    const path = `${programs}:${process.env.PATH}`;
    env = { ...process.env, ...host.env, PATH: path, HOME: host.folder, LC_ALL: "C.UTF-8", GHARIAL_CACHE: cache };
  });
  afterAll(() => host.dispose());

  const play = (target: string, connection: string, tasks: object[], ...flags: string[]) => {
    writeFileSync(join(host.folder, "play.yml"), JSON.stringify([{ hosts: "all", gather_facts: false, tasks }]));
    const args = ["-i", `${target},`, "-c", connection, ...flags, "play.yml"];
    const { stdout, stderr } = spawnSync("ansible-playbook", args, { cwd: host.folder, env, encoding: "utf8" });
    return { said: stdout + stderr, results: stdout.match(/^(changed|ok|fatal)(?=:)/gm) };
  };
  const zone = (settings: object, ...flags: string[]) => play("localhost", "local", [{ [MODULE]: settings }], ...flags);
  /** The second time changes nothing. */
  const bring = async (settings: { name: string; [option: string]: unknown }, state?: string, module = MODULE) => {
    const { said, results } = play("localhost", "local", [{ [module]: settings }, { [module]: settings }], "-v");
    expect(results, said).toEqual(["changed", "ok"]);
    expect(said).not.toContain(HASH);
    const listing = await host.attempt("zoneadm", ["-z", settings.name, "list", "-p"]);
    expect(listing.stdout.split(":")[2]).toBe(state);
  };

  test("the module takes a zone through every state", async () => {
    const path = join(host.folder, "a zone");
    const settings = { name: "web", path, config: "set autoboot=true\nset ip-type=exclusive", root_password: HASH };
    const dryRun = zone({ ...settings, state: "running" }, "--check", "-v");
    expect(dryRun.said).toContain("configure, install, boot");
    expect(await host.must("zoneadm", "list", "-c")).not.toContain("web");

    await bring({ ...settings, state: "configured" }, "configured", "solaris_zone");
    await bring({ ...settings, install_options: `-m ${host.folder}/model.yaml` }, "installed");
    await bring({ name: "web", state: "running" }, "running");
    expect(await host.inside("web", "systemctl is-system-running; getent shadow root")).toContain(
      `running\nroot:${HASH}:`,
    );
    expect(await host.must("zonecfg", "-z", "web", "info autoboot")).toBe("autoboot: true");
    await bring({ name: "web", state: "stopped" }, "installed");
    await bring({ name: "web", state: "detached" }, "configured");
    await bring({ name: "web", state: "absent" });
    await bring(
      { name: "moved", path, create_options: `-a "${path}"`, state: "attached", attach_options: "-F" },
      "installed",
    );
    await bring({ name: "moved", state: "started" }, "running");
    await bring({ name: "moved", state: "absent" });
  });

  test("the module's failures name their cause, and change nothing", async () => {
    const path = join(host.folder, "bad");
    expect(zone({ name: "bad" }).said).toContain("needs a path");
    expect(zone({ name: "bad", state: "stopped" }).said).toContain("there is no zone bad");
    expect(zone({ name: "bad", path, config: "set autoboot=true\nset colour=red" }).said).toMatch(/:2\b.*colour/);
    expect(await host.must("zoneadm", "list", "-c")).not.toContain("bad");
  });

  test.each(["gharial.zones.zone", "zone"])("the connection %s runs tasks and carries files", async (connection) => {
    expect(play("model", connection, [{ ping: {} }]).said).toMatch(/UNREACHABLE.*model is installed/);
    await host.boot("model");
    const [sent, fetched] = ["sent", "fetched"].map((name) => join(host.folder, `${name}-${connection}`));
    writeFileSync(sent, randomBytes(3_000_000));
    const { said, results } = play("model", connection, [
      { setup: {} },
      { copy: { src: sent, dest: "/srv/it's here" } },
      { fetch: { src: "/srv/it's here", dest: fetched, flat: true } },
      { shell: "echo {{ ansible_hostname }} >/srv/name", vars: { ansible_pipelining: true } },
      { raw: "id -un >>/srv/name" },
      {
        shell: "id -un >/tmp/who",
        become: true,
        become_method: "su",
        become_user: "daemon",
        become_flags: "-s /bin/sh",
      },
    ]);
    expect(results, said).toEqual(["ok", "changed", "changed", "changed", "changed", "changed"]);
    expect(readFileSync(fetched).equals(readFileSync(sent))).toBe(true);
    expect(await host.inside("model", "cat /srv/name /tmp/who")).toBe("model\nroot\ndaemon");
    await host.adm("model", "halt");
  });
});
