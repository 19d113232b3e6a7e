import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, vi } from "vitest";
import { bin, repository } from "./commands.js";
import { tracesOf } from "./host.js";
import { standInNetwork } from "./network.js";
import { makeSystemImage, shellFiles } from "./pools.js";

const BRIDGE = "ip link add br0 type bridge; ip address add 192.0.2.1/24 dev br0; ip link set br0 up";

/** A host that is an image, with a network of its own and a halted Debian zone named `model`. */
export async function standInHost(packages = ["openssh-server", "iputils-ping", "procps"], links = BRIDGE) {
  const folder = mkdtempSync(join(tmpdir(), "gharial-zones-"));
  const image = await makeSystemImage(join(folder, "host.img"), { size: 4096, files: shellFiles() });
  const network = await standInNetwork(links);
  const env = { GHARIAL_POOL: image };
  const attempt = (name: string, args: string[], input?: string) =>
    bin(name, args, { env, input, wrapper: network.wrapper });
  const must = async (name: string, ...args: string[]) => {
    const { status, stdout, stderr } = await attempt(name, args);
    expect(status, `${name} ${args.join(" ")}: ${stderr}`).toBe(0);
    return stdout.trim();
  };
  const adm = (zone: string, ...args: string[]) => must("zoneadm", "-z", zone, ...args);
  const inside = (zone: string, script: string) => must("zlogin", zone, `set -e; ${script}`);
  const configure = (zone: string, more = "") =>
    must("zonecfg", "-z", zone, `create; set zonepath=${folder}/${zone}; ${more}`);
  const stateOf = async (zone: string) => (await adm(zone, "list", "-p")).split(":")[2];
  const untilUp = (zone: string) =>
    expect
      .poll(async () => (await attempt("zlogin", [zone, "systemctl is-system-running --wait"])).stdout)
      .toMatch(/running|degraded/);
  const boot = async (zone: string) => {
    await adm(zone, "boot");
    await untilUp(zone);
  };
  const clone = async (zone: string, more = "") => {
    await configure(zone, more);
    await adm(zone, "clone", "model");
  };
  const haltAll = async () => {
    for (const zone of (await must("zoneadm", "list")).split("\n").slice(1)) await adm(zone, "halt");
  };

  const software = [{ type: "deb", suite: "trixie", install: packages }];
  const manifest = join(folder, "model.yaml");
  writeFileSync(manifest, JSON.stringify({ name: "any", software, system: { autologin: "root" } }));
  await configure("model");
  // Outside the stand-in network, to reach the mirror.
  const installed = await bin("zoneadm", ["-z", "model", "install", "-m", manifest], { env });
  expect(installed.status, installed.stderr).toBe(0);

  const dispose = async () => {
    await haltAll();
    network[Symbol.dispose]();
    await vi.waitFor(() => expect(tracesOf(folder)).toEqual([]), { timeout: 90_000, interval: 100 });
    rmSync(folder, { recursive: true });
  };
  return {
    folder,
    image,
    env,
    network,
    attempt,
    must,
    adm,
    inside,
    configure,
    stateOf,
    untilUp,
    boot,
    clone,
    haltAll,
    dispose,
  };
}

/** The shell commands with which the manual's page on zones begins. */
export function firstExample() {
  return /```sh\n(.*?)```/s.exec(readFileSync(join(repository, "docs/zones.md"), "utf8"))[1];
}
