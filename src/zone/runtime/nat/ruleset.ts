// Our nftables table, as a script that replaces it in one step.
import { formatRange, type PublishedPort } from "../../config/ports.js";
import type { NatZone } from "../record.js";

/** The one table that we keep in nftables. No other is ever changed. */
export const TABLE = "gharial-zones";

/** The host's end of each zone's link is this and the zone's id, so that a firewall can name them all. */
export const LINK_PREFIX = "zonenat";

/** The host's address on every such link. It is link-local, so it takes nothing from the host's networks. */
export const GATEWAY = "169.254.213.1";

export interface Uplink {
  readonly name: string;
  readonly isBridge: boolean;
}

export function hostLinkOf(id: number): string {
  return `${LINK_PREFIX}${id}`;
}

const ZONE_LINKS = `"${LINK_PREFIX}*"`;

/** Adding the table first lets the deletion succeed whether or not it is there. */
export const REMOVE_TABLE = `add table ip ${TABLE}\ndelete table ip ${TABLE}\n`;

/** `uplinks` are the interfaces on which forwarding is on for the zones' sake alone. */
export function formatRuleset(zones: readonly NatZone[], uplinks: readonly Uplink[]): string {
  const chains = {
    published: zones.flatMap(({ nat }) => nat.ports.map((port) => publish(port, nat.address))),
    sources: [
      "type filter hook prerouting priority raw",
      ...zones.map(({ id, nat }) => `iifname "${hostLinkOf(id)}" ip saddr != ${nat.address} drop`),
      // A link with a port on the loopback has route_localnet, and would else reach every service there.
      `iifname ${ZONE_LINKS} ip daddr 127.0.0.0/8 drop`,
    ],
    prerouting: [
      "type nat hook prerouting priority dstnat",
      "ip daddr != 127.0.0.0/8 fib daddr type local jump published",
    ],
    // Before version 1.0.9, nft knows the name dstnat only for prerouting.
    output: ["type nat hook output priority -100", "fib daddr type local jump published"],
    postrouting: [
      "type nat hook postrouting priority srcnat",
      `oifname ${ZONE_LINKS} ip saddr 127.0.0.0/8 snat to ${GATEWAY}`,
      ...zones.flatMap(({ nat: { address } }) => [
        `ip saddr ${address} oifname != ${ZONE_LINKS} masquerade`,
        // A zone that calls its own published port would not answer itself by way of the host.
        `ip saddr ${address} ip daddr ${address} snat to ${GATEWAY}`,
      ]),
    ],
    forward: [
      "type filter hook forward priority filter",
      `iifname ${ZONE_LINKS} jump from_zones`,
      `oifname ${ZONE_LINKS} jump to_zones`,
      ...uplinks.map(refuseTransit),
    ],
    from_zones: [
      // NAT skips such a packet, which would leave with the zone's own address.
      "ct state invalid drop",
      "ct direction reply accept",
      // A cloud hands out the host's credentials at a link-local address, and may have its DNS there too.
      "ip daddr 169.254.0.0/16 meta l4proto { tcp, udp } th dport 53 accept",
      "ip daddr 169.254.0.0/16 reject with icmp type admin-prohibited",
      "tcp flags syn tcp option maxseg size set rt mtu",
      "accept",
    ],
    to_zones: ["ct state established,related accept", "ct status dnat accept", "drop"],
  };
  const lines = Object.entries(chains).flatMap(([name, rules]) => [`chain ${name} {`, ...rules, "}"]);
  return `${REMOVE_TABLE}table ip ${TABLE} {\n${lines.join("\n")}\n}\n`;
}

function publish(port: PublishedPort, address: string): string {
  const where = port.hostAddress ?? "!= 127.0.0.0/8";
  const target = port.first === port.last ? `${address}:${port.zonePort}` : address;
  return `ip daddr ${where} ${port.protocol} dport ${formatRange(port)} dnat to ${target}`;
}

/** With br_netfilter, what a bridge passes between its own ports comes through this hook too. */
function refuseTransit({ name, isBridge }: Uplink): string {
  return `iifname "${name}" ${isBridge ? `oifname != "${name}" ` : ""}drop`;
}
