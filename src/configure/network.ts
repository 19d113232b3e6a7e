// The machine's network interfaces, and how it resolves names.
import { BlockList, isIPv4 } from "node:net";
import { splitOnce } from "../base/parse.js";
import type { Tree } from "../base/tree.js";
import { phrase, warn } from "../dialogue/phrase.js";
import type { Network, NetworkInterface } from "../manifest/schema/network.js";
import type { ConfigureContext } from "./context.js";
import { findManagers, keepOutFiles, NETWORKD, restrainManagers } from "./network-managers.js";
import { formatUnit, type Section } from "./units.js";

/** Call it when the manifest's files are written, since they may set up another manager. Those files stay. */
export async function configureNetwork(context: ConfigureContext): Promise<void> {
  const { system, document, operation } = context;
  const { network, files, services } = document.manifest.system;
  const managers = findManagers(system, services);
  const leavesLinks = isDefault(network) && managers.length > 0;
  const own = [...(leavesLinks ? [] : linkFiles(system, network)), ...resolverFiles(system, network)];
  for (const [path, text] of own) if (!files.some((file) => file.path === path)) system.write(path, text);
  if (leavesLinks) {
    operation.log?.info(`leaving the network to ${managers.map(({ name }) => name).join(" and ")}`);
    return;
  }
  await system.run("systemctl", ["enable", NETWORKD], operation);
  if (network.interfaces.length > 0) await restrainManagers(managers, context);
  if (!hasResolved(system) && network.dns.length === 0) {
    warn(operation.log, phrase("noNameServer"));
  }
}

/** The files that give the listed interfaces to systemd-networkd alone, by their path. */
export function linkFiles(system: Tree, network: Network): [path: string, text: string][] {
  const files = networkFiles(network).map(([name, text]): [string, string] => [`/etc/systemd/network/${name}`, text]);
  return [...files, ...keepOutFiles(system, network.interfaces)];
}

/** The manifest says nothing of interfaces. */
function isDefault({ interfaces }: Network): boolean {
  const isSaid = (value: unknown): boolean => (Array.isArray(value) ? value.length > 0 : value !== undefined);
  return interfaces.length === 1 && !interfaces.some((one) => Object.values(one).some(isSaid));
}

/** systemd-networkd gives an interface to the first file that matches it, so the catch-all sorts last. */
export function networkFiles({ interfaces, dns }: Network): [name: string, text: string][] {
  return interfaces.map((settings, index) => {
    const rank = settings.name === undefined && settings.mac === undefined ? 80 : 50;
    return [
      `${rank}-gharial-${String(index).padStart(2, "0")}.network`,
      formatUnit(sections(settings, dns.length > 0)),
    ];
  });
}

function sections(settings: NetworkInterface, hasOwnDns: boolean): Section[] {
  const { name, mac, addresses, routes, mtu, slaac, dhcp = addresses.length === 0, dhcp6 = dhcp } = settings;
  const families = dhcp === dhcp6 ? yesOrNo(dhcp) : dhcp ? "ipv4" : "ipv6";
  const learnt = { UseDNS: hasOwnDns ? "no" : undefined };
  return [
    // Bridges, tunnels and containers' interfaces have a kind; real ones have none.
    ["Match", { Name: name, PermanentMACAddress: mac, ...(name === undefined && { Type: "ether", Kind: "!*" }) }],
    ["Link", { MTUBytes: mtu }],
    ["Network", { DHCP: families, Address: addresses }],
    // The machine id, which the client id would come from, is not known when a lease is reserved.
    ["DHCPv4", dhcp ? { ClientIdentifier: "mac", UseDomains: "yes", ...learnt } : {}],
    ["DHCPv6", learnt],
    ["IPv6AcceptRA", { ...learnt, UseAutonomousPrefix: yesOrNo(slaac), DHCPv6Client: yesOrNo(settings.dhcp6) }],
    ...routes.map(({ to, via, metric }): Section => {
      // Hosting providers often give a machine a /32, and a router outside it.
      const GatewayOnLink = via !== undefined && !dhcp && !isOnLink(via, addresses) ? "yes" : undefined;
      return ["Route", { Destination: to === "default" ? undefined : to, Gateway: via, GatewayOnLink, Metric: metric }];
    }),
  ];
}

export function isOnLink(router: string, addresses: readonly string[]): boolean {
  const familyOf = (address: string): "ipv4" | "ipv6" => (isIPv4(address) ? "ipv4" : "ipv6");
  const link = new BlockList();
  for (const prefix of [...addresses, "fe80::/10"]) {
    const [host, length] = splitOnce(prefix, "/");
    link.addSubnet(host, Number(length), familyOf(host));
  }
  return link.check(router, familyOf(router));
}

function yesOrNo(flag: boolean | undefined): string | undefined {
  return flag === undefined ? undefined : flag ? "yes" : "no";
}

export const RESOLVED_FILE = "/etc/systemd/resolved.conf.d/50-gharial.conf";
const OPENRESOLV = "/etc/resolvconf.conf";

export function hasResolved(system: Tree): boolean {
  return system.exists("/usr/lib/systemd/systemd-resolved");
}

/** The manifest's name servers and domains, for whichever program writes `/etc/resolv.conf` in this system. */
export function resolverFiles(system: Tree, { dns, search }: Network): [path: string, text: string][] {
  if (dns.length + search.length === 0) return [];
  if (hasResolved(system)) {
    return [[RESOLVED_FILE, formatUnit([["Resolve", { DNS: dns, Domains: search }]])]];
  }
  const lines = [
    ...dns.map((address) => `nameserver ${address}`),
    ...(search.length > 0 ? [`search ${search.join(" ")}`] : []),
  ];
  const text = `${lines.join("\n")}\n`;
  if (system.exists("/etc/resolvconf/resolv.conf.d")) return [["/etc/resolvconf/resolv.conf.d/base", text]];
  const plain: [string, string] = ["/etc/resolv.conf", text];
  // openresolv writes that file again whenever an interface reports to it.
  const settings = system.read(OPENRESOLV)?.replace(/^(name_servers|search_domains)=.*\n/gm, "");
  if (settings === undefined) return [plain];
  return [plain, [OPENRESOLV, `${settings}name_servers="${dns.join(" ")}"\nsearch_domains="${search.join(" ")}"\n`]];
}

const NSSWITCH = "/etc/nsswitch.conf";
/** Services with a dynamic user are not found without this source. */
const WITH_SYSTEMD = ["passwd", "group"];

export function configureNameServices({ system, document }: ConfigureContext): void {
  const databases = Object.entries(document.manifest.system.nameServices);
  if (databases.length === 0) return;
  let text = system.read(NSSWITCH) ?? "";
  for (const [database, sources] of databases) {
    const added = WITH_SYSTEMD.includes(database) && !sources.includes("systemd") ? ["systemd"] : [];
    const line = `${database}: ${[...sources, ...added].join(" ")}`;
    const old = new RegExp(`^${database}:.*`, "m");
    text = old.test(text) ? text.replace(old, line) : `${text.trimEnd()}\n${line}\n`;
  }
  system.writeThrough(NSSWITCH, text);
}
