// Network interfaces: those of a zone with exclusive IP, as its configuration describes them, and those of the host.
import * as z from "zod/mini";
import { isJsonObject, parseJson, type Schema } from "../../base/json.js";
import type { Operation } from "../../base/log.js";
import { run } from "../../base/run.js";
import {
  isExclusive,
  requiredText,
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
    tuplesOf(resource, "property").flatMap(({ name, value }) =>
      name && names.includes(name) ? splitCommas(value) : [],
    );
  const allowed = text("configure-allowed-address") === "false" ? [] : splitCommas(text("allowed-address"));
  return {
    name: text("linkname") ?? requiredText(resource, "physical"),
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

export interface HostInterface {
  readonly ifname: string;
  readonly master?: string;
  readonly linkinfo?: { readonly info_kind?: string; readonly info_data?: { readonly vlan_filtering?: number } };
  readonly addr_info: readonly { readonly family?: string; readonly local?: string; readonly scope?: string }[];
}

export function hostInterfaces(operation: Operation): Promise<HostInterface[]> {
  return askIp(["-details", "address"], z.custom<HostInterface>(isJsonObject), operation);
}

export async function askIp<T>(args: readonly string[], item: Schema<T>, operation: Operation): Promise<T[]> {
  return parseJson((await run("ip", ["-json", ...args], operation)).stdout, z.array(item), "the output of `ip`");
}
