import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { menuSettings } from "../../src/configure/boot-menu.js";
import { networkFiles } from "../../src/configure/network.js";
import { formatAs, loadManifest } from "../../src/library/manifest.js";
import { KEYMAPS } from "../../src/manifest/names/keymaps.js";
import { localeFor, SOLARIS_KEYMAPS, timeZoneFor } from "../../src/manifest/names/solaris.js";
import { gharial } from "../support/commands.js";
import { bundle, HASH, inspect, lines, save, service } from "./support.js";

const PROFILE = bundle(
  service("system/config-user", {
    root_account: { password: "NP", type: "role" },
    user_account: {
      login: "ann",
      password: HASH,
      uid: "1200",
      gid: "10",
      shell: "/usr/bin/pfbash",
      expire: "1/2/31",
      sudoers: "ALL=(ALL) NOPASSWD: ALL",
      profiles: "Operator",
    },
  }),
  service("system/identity", { config: { nodename: "lab1" } }),
  service("system/timezone", { timezone: { localtime: "US/Pacific" } }),
  service("system/keymap", { keymap: { layout: "Swiss-French" } }),
  service("system/environment", { environment: { LANG: "de_DE.ISO8859-15", LC_TIME: "C" } }),
  service("network/physical", { netcfg: { active_ncp: "DefaultFixed" } }),
  service("network/install", {
    install_ipv4_interface: {
      name: "net1/v4",
      address_type: "static",
      static_address: "192.0.2.7",
      default_route: "192.0.2.1",
    },
    install_ipv6_interface: { name: "net1/v6", address_type: "addrconf", stateless: "yes", stateful: "no" },
  }),
  service("network/dns/client", { config: { nameserver: ["192.0.2.53"], search: "a.example b.example" } }),
  service("system/name-service/switch", { config: { default: "files", host: "files dns" } }),
  service("network/ssh"),
  service("system/cron", {}, false),
  service("system/fmd"),
);

const MANIFEST = `name: a
software: [{ type: deb }]
system:
  hostname: first
  terminal: vt100
  users: [{ name: ann, groups: [adm] }, { name: bob }]`;

test("a profile's Solaris names are mapped, and the rest is named", async () => {
  const { profile, problems, notices } = await inspect(PROFILE);
  expect(problems).toEqual([]);
  expect(profile.system).toEqual({
    root: {},
    users: [
      {
        name: "ann",
        passwordHash: HASH,
        uid: 1200,
        gid: 10,
        shell: "/usr/bin/bash",
        expires: "2031-01-02",
        sudo: "nopasswd",
      },
    ],
    hostname: "lab1",
    timezone: "America/Los_Angeles",
    keymap: "ch(fr)",
    locale: "de_DE@euro",
    localeCategories: { LC_TIME: "C" },
    network: {
      interfaces: [
        {
          name: "eth1",
          dhcp: false,
          slaac: true,
          dhcp6: false,
          addresses: ["192.0.2.7/24"],
          routes: [{ to: "default", via: "192.0.2.1" }],
        },
      ],
      dns: ["192.0.2.53"],
      search: ["a.example", "b.example"],
    },
    nameServices: { hosts: ["files", "dns"] },
    services: { enable: ["ssh"], mask: ["cron"] },
  });
  expect(lines(notices)).toEqual([
    "2: not used: that root is a role",
    "2: not used: the rights profiles of ann (Operator)",
    "13: not used: the SMF service system/fmd",
  ]);
});

test("the names that are mapped to exist here", () => {
  expect([...SOLARIS_KEYMAPS.values()].filter((keymap) => !KEYMAPS.has(keymap))).toEqual([]);
  expect(["en_US.ISO8859-1", "ja_JP.eucJP", "hi_IN.UTF-8", "C"].map(localeFor)).toEqual([
    "en_US",
    "ja_JP.EUC-JP",
    "hi_IN",
    "C",
  ]);
  expect(["GMT+5", "GMT", "Europe/Paris"].map(timeZoneFor)).toEqual(["Etc/GMT+5", "GMT", "Europe/Paris"]);
});

test("profiles are laid over a manifest in order, and change only what they say", async () => {
  const later = "system: { hostname: last, files: [{ path: /a, source: note }] }";
  const file = save(MANIFEST, { "one.xml": PROFILE, "site/two.yaml": later, "site/note": "" });
  const beside = (name: string) => join(dirname(file), name);
  const { manifest } = await loadManifest(file, { profiles: [beside("one.xml"), beside("site/two.yaml")] });
  expect(manifest.system).toMatchObject({
    hostname: "last",
    terminal: "vt100",
    keymap: "ch(fr)",
    users: [{ name: "ann", uid: 1200, groups: ["adm"] }, { name: "bob" }],
    files: [{ source: beside("site/note") }],
  });
  expect(menuSettings(manifest).kernelArguments).toEqual(["net.ifnames=0"]);
  expect(networkFiles(manifest.system.network)[0][1]).toMatch(
    /Name=eth1[^]*DHCP=no\nAddress=192.0.2.7\/24[^]*DHCPv6Client=no/,
  );
});

test.each([
  ["Caiman's", PROFILE],
  [
    "one that Caiman cannot say",
    "system: { autologin: b, users: [{ name: a }, { name: b }], network: { interfaces: [{ mac: '02:00:00:00:00:01' }] } }",
  ],
])("a profile survives conversion: %s", async (_, text) => {
  const yamlOf = async (content) => formatAs("yaml", (await inspect(content)).profile);
  const yaml = await yamlOf(text);
  expect(await yamlOf(await formatAs("xml", (await inspect(yaml)).profile))).toBe(yaml);
});

test.each([
  [service("network/dns/client", { config: { nameserver: "x.x.x.x" } }), '2: "x.x.x.x" is a placeholder'],
  [service("system/keymap", { keymap: { layout: "Klingon" } }), '2: unknown keymap "Klingon"'],
  [service("system/config-user", { root_account: { password: "hunter2" } }), "never the password"],
  [service("system/install/config"), "a profile in the dialect of Solaris 11 Express"],
])("a mistake has its line (%#)", async (content, message) => {
  expect(lines((await inspect(bundle(content))).problems)).toEqual([expect.stringContaining(message)]);
});

test("the commands take --profile, and tell a profile from a manifest", async () => {
  const [manifest, profile] = [save(MANIFEST), save(PROFILE)];
  const merged = await gharial(["convert", manifest, "--profile", profile, "--to", "yaml"]);
  expect(parse(merged.stdout).system.hostname).toBe("lab1");
  const install = (...args: string[]) => gharial(["install", "--dry-run", "--image", `${manifest}.img`, ...args]);
  expect(await install(profile)).toMatchObject({ status: 2, stderr: expect.stringContaining("this is a profile") });
  expect(await install(manifest, "--profile", manifest)).toMatchObject({
    status: 2,
    stderr: expect.stringContaining("this is not a profile"),
  });
});
