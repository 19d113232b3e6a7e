// The interfaces of a zone with exclusive IP, as its configuration describes them.
import {
  isExclusive,
  type Resource,
  resourcesOf,
  splitCommas,
  textOf,
  tuplesOf,
  type ZoneConfig,
} from "../config/model.js";
import { mayUseNat } from "../config/ports.js";

/** The names in a `net` resource's `property` that mean something here. */
export const LINK_PROPERTIES = ["ips", "ip", "gateway", "gateways", "mtu", "primary"];

export interface Link {
  readonly name: string;
  /** The host's interface that it is made on, or `auto`. Without one, `name` is an interface of the host. */
  readonly lower: string | undefined;
  /** `auto` stays the same from boot to boot. */
  readonly mac: string | undefined;
  readonly vlan: number | undefined;
  readonly mtu: string | undefined;
  /** Without any, the zone asks DHCP, or is given one behind NAT. */
  readonly addresses: readonly string[];
  readonly routers: readonly string[];
  /** The zone may have no other addresses. */
  readonly isGuarded: boolean;
  readonly protections: readonly string[];
  /** It goes behind NAT if the host has no interface of the name that it gives. */
  readonly mayUseNat: boolean;
}

export function linksOf(config: ZoneConfig): Link[] {
  return isExclusive(config) ? resourcesOf(config, "net", "anet").map(toLink) : [];
}

/** Whether the zone may configure its interfaces, and use raw sockets. */
export function managesNetwork(config: ZoneConfig): boolean {
  return isExclusive(config) && !linksOf(config).some(({ isGuarded }) => isGuarded);
}

/** Of the default route over the zone's link with this index. */
export function metricOf(index: number): number {
  return 100 + index;
}

function toLink(resource: Resource): Link {
  const text = (...names: string[]): string | undefined =>
    names.map((name) => textOf(resource, name)).find((value) => value !== undefined);
  const property = (...names: string[]): string[] =>
    tuplesOf(resource, "property").flatMap(({ name = "", value }) => (names.includes(name) ? splitCommas(value) : []));
  const allowed = text("configure-allowed-address") === "false" ? [] : splitCommas(text("allowed-address"));
  return {
    name: text("linkname", "physical") ?? "",
    lower: text("lower-link", "global-nic"),
    mac: text("mac-address", "mac-addr")?.toLowerCase(),
    vlan: Number(text("vlan-id")) || undefined,
    mtu: text("mtu") ?? property("mtu")[0],
    addresses: [
      ...new Set([...allowed, ...property("ips", "ip").filter((word) => !["dhcp", "addrconf"].includes(word))]),
    ],
    routers: [...splitCommas(text("defrouter")), ...property("gateway", "gateways")],
    isGuarded: allowed.length > 0,
    protections: splitCommas(text("link-protection")).filter((word) => word !== "none"),
    mayUseNat: mayUseNat(resource),
  };
}
