import { readIfPresent } from "../../base/files.js";
import { attributeOf, isExclusive, splitCommas, type ZoneConfig } from "../config/model.js";
import { managesNetwork } from "./links.js";

/** Where a zone's /etc/resolv.conf leads, unless its administrator has put a file there. */
export const RESOLVER_FILE = "/run/systemd/resolve/stub-resolv.conf";

export function hostResolver(): string {
  return readIfPresent("/etc/resolv.conf") ?? "";
}

/** The zone's resolv.conf, or nothing where it runs a resolver of its own. */
export function resolverOf(config: ZoneConfig): string | undefined {
  const servers = splitCommas(attributeOf(config, "resolvers")).map((address) => `nameserver ${address}`);
  const domains = splitCommas(attributeOf(config, "dns-domain") ?? attributeOf(config, "domain-name"));
  if (servers.length === 0 && managesNetwork(config)) return undefined;
  // From another network, the host's loopback is out of reach.
  const ofHost = isExclusive(config)
    ? (readIfPresent("/run/systemd/resolve/resolv.conf") ?? hostResolver()).replace(/^nameserver\s+(127\.|::1).*/gm, "")
    : hostResolver();
  return [
    ...(servers.length > 0 ? servers : [ofHost]),
    ...(domains.length > 0 ? [`search ${domains.join(" ")}`] : []),
    "",
  ].join("\n");
}
