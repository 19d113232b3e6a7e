/** The one table that we keep in nftables. No other is ever changed. */
export const TABLE = "gharial-zones";

/** The host's end of each zone's link is this and the zone's id, so that a firewall can name them all. */
export const LINK_PREFIX = "zonenat";

/** The host's address on every such link. It is link-local, so it takes nothing from the host's networks. */
export const GATEWAY = "169.254.213.1";

export function hostLinkOf(id: number): string {
  return `${LINK_PREFIX}${id}`;
}
