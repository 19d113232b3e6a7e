import { isIPv4 } from "node:net";
import { readIfPresent } from "../../base/files.js";
import { linesOf, wordsOf } from "../../base/parse.js";
import { attributeOf, isExclusive, splitCommas, type ZoneConfig } from "../config/model.js";
import { managesNetwork } from "./links.js";

/** Where a zone's /etc/resolv.conf leads, unless its administrator has put a file there. */
export const RESOLVER_FILE = "/run/systemd/resolve/stub-resolv.conf";

export function hostResolver(): string {
  return readIfPresent("/etc/resolv.conf") ?? "";
}

/** The host's resolv.conf for another network, from which the host's loopback is out of reach. */
function upstreamResolver(): string {
  const text = readIfPresent("/run/systemd/resolve/resolv.conf") ?? hostResolver();
  return text.replace(/^nameserver\s+(127\.|::1).*/gm, "");
}

/** The name servers and search domains of the host that serve a zone behind NAT, which has IPv4 alone. */
export function natResolver(): { servers: string[]; domains: string[] } {
  const lines = linesOf(upstreamResolver()).map(wordsOf);
  const valuesOf = (key: string): string[] => lines.flatMap(([first, ...values]) => (first === key ? values : []));
  return {
    servers: valuesOf("nameserver").filter((address) => isIPv4(address)),
    domains: valuesOf("search").filter((domain) => /^\w[\w.-]*$/.test(domain)),
  };
}

/** The zone's resolv.conf, or nothing where it runs a resolver of its own. */
export function resolverOf(config: ZoneConfig): string | undefined {
  const servers = splitCommas(attributeOf(config, "resolvers")).map((address) => `nameserver ${address}`);
  const domains = splitCommas(attributeOf(config, "dns-domain") ?? attributeOf(config, "domain-name"));
  if (servers.length === 0 && managesNetwork(config)) return undefined;
  const ofHost = isExclusive(config) ? upstreamResolver() : hostResolver();
  return [
    ...(servers.length > 0 ? servers : [ofHost]),
    ...(domains.length > 0 ? [`search ${domains.join(" ")}`] : []),
    "",
  ].join("\n");
}
