// The `port` resources: ports of the host that lead into a zone behind NAT.
import { requiredText, type Resource, resourcesOf, textOf, type ZoneConfig } from "./model.js";

/** What `lower-link` or `global-nic` says for a link behind the host's NAT. */
export const NAT_LINK = "nat";
export const LOOPBACK = "127.0.0.1";

export interface PublishedPort {
  readonly protocol: "tcp" | "udp";
  /** Without one, every IPv4 address of the host except those of its loopback. */
  readonly hostAddress?: string;
  /** The host's ports. A single port is both the first and the last. */
  readonly first: number;
  readonly last: number;
  /** Where `first` leads. A range keeps its numbers. */
  readonly zonePort: number;
}

export function portsOf(config: ZoneConfig): PublishedPort[] {
  return resourcesOf(config, "port").map(readPort);
}

export function readPort(resource: Resource): PublishedPort {
  const [first = 0, last = first] = requiredText(resource, "host-port").split("-").map(Number);
  return {
    protocol: textOf(resource, "protocol") === "udp" ? "udp" : "tcp",
    hostAddress: textOf(resource, "host-address"),
    first,
    last,
    zonePort: Number(textOf(resource, "zone-port") ?? first),
  };
}

function isLoopback(address: string): boolean {
  return address.startsWith("127.");
}

/** Whether the port takes what arrives for this address of the host. */
export function coversAddress({ hostAddress }: PublishedPort, address: string): boolean {
  return hostAddress === undefined ? !isLoopback(address) : hostAddress === address;
}

export function portsOverlap(a: PublishedPort, b: PublishedPort): boolean {
  if (a.protocol !== b.protocol || a.last < b.first || b.last < a.first) return false;
  if (a.hostAddress !== undefined) return coversAddress(b, a.hostAddress);
  return b.hostAddress === undefined || coversAddress(a, b.hostAddress);
}

export function formatRange({ first, last }: PublishedPort): string {
  return first === last ? String(first) : `${first}-${last}`;
}

/** Such as `8080/tcp` or `192.0.2.1:53/udp`. */
export function describePort(port: PublishedPort): string {
  const address = port.hostAddress === undefined ? "" : `${port.hostAddress}:`;
  return `${address}${formatRange(port)}/${port.protocol}`;
}

/** Whether a link can be behind NAT. `br0` and the like are, on a host that has no such bridge. */
export function mayUseNat(link: Resource): boolean {
  const lower = textOf(link, "lower-link") ?? textOf(link, "global-nic");
  if (lower !== undefined) return lower === NAT_LINK;
  const isPlain = Object.keys(link.properties).every((name) => name === "physical");
  return isPlain && /^br\d+$/.test(requiredText(link, "physical"));
}
