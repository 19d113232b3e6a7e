import type { Tree } from "../base/tree.js";
import type { Manifest } from "../manifest/schema/manifest.js";
import type { Network, NetworkInterface } from "../manifest/schema/network.js";
import type { ConfigureContext } from "./context.js";
import { formatUnit, type Section } from "./unit-file.js";

export function hostnameOf({ name, system }: Manifest): string {
  return system.hostname ?? hostnameFrom(name);
}

export function hostnameFrom(name: string): string {
  return name
    .replace(/[^A-Za-z0-9]+/g, "-")
    .slice(0, 63)
    .replace(/-$/, "");
}

export function writeHostname(system: Tree, hostname: string): void {
  const names = new Set([hostname, hostname.split(".")[0]]);
  system.write("/etc/hostname", `${hostname}\n`);
  // An overlay may have brought a file of its own.
  const hosts = system.read("/etc/hosts") ?? "127.0.0.1\tlocalhost\n::1\tlocalhost ip6-localhost ip6-loopback\n";
  const others = hosts.split("\n").filter((line) => line !== "" && !/^127\.0\.1\.1\s/.test(line));
  system.write("/etc/hosts", [...others, `127.0.1.1\t${[...names].join(" ")}`, ""].join("\n"));
}

export async function configureNetwork({ system, document, operation }: ConfigureContext): Promise<void> {
  const { network } = document.manifest.system;
  for (const [name, text] of networkFiles(network)) system.write(`/etc/systemd/network/${name}`, text);
  const { dns, search } = network;
  if (dns.length + search.length > 0) {
    const resolver = formatUnit([["Resolve", { DNS: dns, Domains: search }]]);
    system.write("/etc/systemd/resolved.conf.d/50-gharial.conf", resolver);
  }
  await system.run("systemctl", ["enable", "systemd-networkd.service"], operation);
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
      return ["Route", { Destination: to === "default" ? undefined : to, Gateway: via, Metric: metric }];
    }),
  ];
}

function yesOrNo(flag: boolean | undefined): string | undefined {
  return flag === undefined ? undefined : flag ? "yes" : "no";
}
