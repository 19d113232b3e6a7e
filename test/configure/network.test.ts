// Which program gets the links. systemctl is the host's, aimed at the stand-in's tree.
import { existsSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { run } from "../../src/base/run.js";
import { Tree } from "../../src/base/tree.js";
import { configureNetwork } from "../../src/configure/network.js";
import { loadManifest } from "../../src/library/manifest.js";
import { scratch, tool } from "../support/commands.js";
import { writeTree } from "../support/debs.js";

const UNIT = "[Service]\nExecStart=/bin/true\n[Install]\nWantedBy=multi-user.target\n";
const RESOLVED = { "usr/lib/systemd/systemd-resolved": "" };
const STATIC = { interfaces: [{ name: "en*", addresses: ["192.0.2.10/24"] }, { mac: "52:54:00:00:00:02" }] };

async function configured(units: string[], settings: object = {}, files: Record<string, string> = RESOLVED) {
  const root = writeTree(scratch(), files);
  for (const unit of ["systemd-networkd", ...units])
    writeTree(root, { [`usr/lib/systemd/system/${unit}.service`]: UNIT });
  for (const unit of units) tool("systemctl", `--root=${root}`, "enable", unit);
  const file = join(scratch(), "m.yaml");
  writeFileSync(file, JSON.stringify({ name: "a", software: [{ type: "deb" }], system: settings }));
  const system = Object.assign(new Tree(root), { run: (name, args) => run(name, [`--root=${root}`, ...args]) });
  const warnings = [];
  const log = { info: () => undefined, log: (_level, text) => warnings.push(text) };
  await configureNetwork({ system, document: await loadManifest(file), operation: { log } });
  const list = (folder: string) => (existsSync(join(root, folder)) ? readdirSync(join(root, folder)) : []);
  return {
    system,
    warnings,
    enabled: list("etc/systemd/system/multi-user.target.wants").map((name) => name.replace(".service", "")),
    networks: list("etc/systemd/network").length,
  };
}

test.each(["NetworkManager", "connman", "dhcpcd"])("%s has all links unless the manifest lists some", async (unit) => {
  expect(await configured([unit])).toMatchObject({ enabled: [unit], networks: 0, warnings: [] });
});

test("NetworkManager is kept off the links that the manifest lists", async () => {
  const { system, ...found } = await configured(["NetworkManager"], { network: STATIC });
  expect(found).toEqual({ enabled: ["NetworkManager", "systemd-networkd"], networks: 2, warnings: [] });
  expect(system.read("/etc/NetworkManager/conf.d/50-gharial.conf")).toBe(
    "[keyfile]\nunmanaged-devices+=interface-name:en*;mac:52:54:00:00:00:02\n",
  );
});

test("a manager that cannot be kept off those links is disabled, with a warning", async () => {
  expect(await configured(["dhcpcd"], { network: STATIC })).toMatchObject({
    enabled: ["systemd-networkd"],
    warnings: [expect.stringContaining("dhcpcd is disabled")],
  });
});

test("a manager that the manifest disables does not count", async () => {
  const { enabled, networks } = await configured(["NetworkManager"], { services: { mask: ["NetworkManager"] } });
  expect([enabled.includes("systemd-networkd"), networks]).toEqual([true, 1]);
});

test.each([
  ["auto lo\niface lo inet loopback\n# iface eth0 inet dhcp\n", 1],
  ["auto eth0\niface eth0 inet dhcp\n", 0],
])("ifupdown counts only once it has a link of its own: %j", async (text, networks) => {
  const files = { ...RESOLVED, "etc/network/interfaces.d/links": text };
  expect(await configured(["networking"], {}, files)).toMatchObject({ networks });
});

test.each([
  [RESOLVED, "/etc/systemd/resolved.conf.d/50-gharial.conf", "DNS=192.0.2.53"],
  [{ "etc/resolvconf/resolv.conf.d/head": "" }, "/etc/resolvconf/resolv.conf.d/base", "nameserver 192.0.2.53"],
  [{ "etc/resolvconf.conf": "resolv_conf=/etc/resolv.conf\n" }, "/etc/resolvconf.conf", 'name_servers="192.0.2.53"'],
])("name servers go to the resolver that the system has: %j", async (files, path, line) => {
  const { system } = await configured([], { network: { dns: ["192.0.2.53"] } }, files);
  expect(system.read(path).split("\n")).toContain(line);
});

test.each([
  ["192.0.2.10/24", "192.0.2.1", false],
  ["192.0.2.10/32", "198.51.100.1", true],
  ["2001:db8::10/64", "fe80::1", false],
])("with the address %s, the router %s is declared to be on the link: %s", async (address, via, isDeclared) => {
  const network = { interfaces: [{ addresses: [address], routes: [{ to: "default", via }] }] };
  const { system } = await configured([], { network });
  expect(system.read("/etc/systemd/network/80-gharial-00.network").includes("GatewayOnLink=yes")).toBe(isDeclared);
});
