import { lookup } from "node:dns/promises";
import { isIP } from "node:net";
import * as z from "zod/mini";
import { GharialError } from "../../base/errors.js";
import { sha256 } from "../../base/hash.js";
import type { Operation } from "../../base/log.js";
import { split } from "../../base/parse.js";
import { run } from "../../base/run.js";
import type { Tree } from "../../base/tree.js";
import {
  attributeOf,
  isExclusive,
  requiredText,
  resourcesOf,
  splitCommas,
  textOf,
  type ZoneConfig,
} from "../config/model.js";
import { NAT_LINK, portsOf } from "../config/ports.js";
import { askIp, type HostInterface, hostInterfaces, type Link, linksOf, metricOf } from "./links.js";
import { routeToZone } from "./nat/apply.js";
import { isConfiguredOnHost, natWarnings, requireNft } from "./nat/host.js";
import type { LeaseRequest } from "./nat/leases.js";
import { GATEWAY, hostLinkOf } from "./nat/ruleset.js";
import type { NatLease, NetworkUndo } from "./record.js";
import { natResolver } from "./resolver.js";

/** Behind every route of the host's own. */
const ZONE_ROUTE_METRIC = 20_000;

/** A link, and how this host provides it. */
export interface PlannedLink extends Link {
  readonly by: "bridge" | "macvlan" | "vlan" | "given" | "nat";
  readonly lower: string;
}

export interface NetworkPlan {
  readonly links: readonly PlannedLink[];
  /** With shared IP: what the host's interfaces gain while the zone runs. */
  readonly aliases: readonly { readonly device: string; readonly address: string; readonly routers: string[] }[];
  /** If a link is behind NAT. */
  readonly nat?: LeaseRequest;
  readonly warnings: readonly string[];
}

/** Throws if the host lacks what the zone's network needs. It changes nothing. `host` has the host's files. */
export async function planNetwork(config: ZoneConfig, host: Tree, operation: Operation): Promise<NetworkPlan> {
  if (resourcesOf(config, "net", "anet").length === 0) return { links: [], aliases: [], warnings: [] };
  const interfaces = await hostInterfaces(operation);
  const find = (name: string): HostInterface => {
    const found = interfaces.find(({ ifname }) => ifname === name);
    if (found) return found;
    throw unfit(`this machine has no interface ${name}, or another zone has it`);
  };

  const links: PlannedLink[] = [];
  const warnings: string[] = [];
  for (const [index, link] of linksOf(config).entries()) {
    const lower = link.lower === "auto" ? await defaultInterface(operation) : (link.lower ?? link.name);
    const isMissing = !interfaces.some(({ ifname }) => ifname === lower);
    if (link.mayUseNat && isMissing && lower === NAT_LINK) {
      links.push({ ...link, by: "nat", lower });
    } else if (link.mayUseNat && isMissing && !isConfiguredOnHost(lower, host)) {
      warnings.push(`this machine has no bridge ${lower}, so the zone is behind NAT`);
      links.push({ ...link, by: "nat", lower, name: `net${index}` });
    } else {
      links.push(planLink(link, find(lower), index));
    }
  }
  const aliases: NetworkPlan["aliases"][number][] = [];
  for (const net of isExclusive(config) ? [] : resourcesOf(config, "net")) {
    const device = find(requiredText(net, "physical")).ifname;
    const address = await resolveAddress(requiredText(net, "address"));
    const owner = interfaces.find(({ addr_info }) => addr_info.some(({ local }) => local === address.split("/")[0]));
    if (owner) throw unfit(`the address ${address} is in use on ${owner.ifname}`);
    aliases.push({ device, address, routers: splitCommas(textOf(net, "defrouter")) });
  }
  const nat = planNat(config, links);
  if (nat) warnings.push(...(await natWarnings(nat.ports, operation)));
  if (nat && attributeOf(config, "resolvers") === undefined && natResolver().servers.length === 0)
    warnings.push("the host has no name server that a zone behind NAT can reach; name one in the attr resolvers");
  return { links, aliases, nat, warnings };
}

function planNat(config: ZoneConfig, links: readonly PlannedLink[]): LeaseRequest | undefined {
  const ports = portsOf(config);
  const [link, second] = links.filter(({ by }) => by === "nat");
  if (!link) {
    if (ports.length === 0) return undefined;
    throw unfit("a port needs a link behind NAT, and the zone's links are all on interfaces of this machine");
  }
  const { name, addresses, routers, vlan } = link;
  const address = addresses[0]?.split("/")[0];
  if (second) throw unfit(`only one link can be behind NAT, and not both ${name} and ${second.name}`);
  if (routers.length > 0 || vlan) throw unfit(`${name} is behind NAT, and so takes no defrouter and no vlan-id`);
  if (addresses.length > 1 || (address !== undefined && isIP(address) !== 4))
    throw unfit(`${name} is behind NAT, and so takes one IPv4 address at most`);
  requireNft();
  return { address, ports };
}

/** Gives the link behind NAT the address of its lease. */
export function withLease(plan: NetworkPlan, { address }: NatLease): NetworkPlan {
  const settings = { addresses: [`${address}/32`], routers: [GATEWAY] };
  return { ...plan, links: plan.links.map((link) => (link.by === "nat" ? { ...link, ...settings } : link)) };
}

function planLink(
  link: Link,
  { ifname: lower, master, linkinfo, addr_info }: HostInterface,
  index: number,
): PlannedLink {
  if (linkinfo?.info_kind === "bridge") {
    if (link.vlan && !linkinfo.info_data?.vlan_filtering)
      throw unfit(`vlan-id needs vlan_filtering on the bridge ${lower}`);
    return { ...link, by: "bridge", lower, name: link.lower === undefined ? `net${index}` : link.name };
  }
  if (master !== undefined) throw unfit(`${lower} is a part of ${master}; name that instead`);
  if (link.vlan) return { ...link, by: "vlan", lower };
  if (link.lower !== undefined) return { ...link, by: "macvlan", lower };
  if (lower === "lo" || addr_info.some(({ scope }) => scope === "global")) {
    throw unfit(`${lower} is in use by the host; to share it, name it as global-nic and give physical a new name`);
  }
  return { ...link, by: "given", lower };
}

export interface Connection extends Operation {
  readonly id: number;
  readonly uuid: string;
  readonly pid: number;
  readonly lease: NatLease | undefined;
  /** Is told how to take back each change, before that is made. */
  readonly onChange: (undo: NetworkUndo) => void;
}

export async function connect({ links, aliases }: NetworkPlan, connection: Connection): Promise<void> {
  const { id, pid, onChange, log, signal } = connection;
  const ip = (...args: string[]): Promise<unknown> => run("ip", args, { log, signal });
  for (const { device, address, routers } of aliases) {
    onChange({ args: ["address", "del", address, "dev", device] });
    await ip("address", "add", address, "dev", device);
    for (const router of routers) {
      const route = ["default", "via", router, "dev", device, "metric", String(ZONE_ROUTE_METRIC + id)];
      onChange({ args: ["route", "del", ...route] });
      await ip("route", "append", ...route);
    }
  }
  for (const [index, link] of links.entries()) await provide(link, `zone${id}.${index}`, connection);
  if (links.length === 0) return;
  const input = `${links.flatMap(settingsInside).join("\n")}\n`;
  await run("ip", ["-batch", "-"], { log, signal, input, wrapper: ["nsenter", `--net=/proc/${pid}/ns/net`, "--"] });
}

async function provide(link: PlannedLink, port: string, connection: Connection): Promise<void> {
  const { id, uuid, pid, lease, onChange, log, signal } = connection;
  const { by, name, lower, vlan, mtu, protections } = link;
  const tool = (command: string, ...args: string[]): Promise<unknown> => run(command, args, { log, signal });
  const mac = macOf(link, uuid);
  const size = mtu === undefined ? [] : ["mtu", mtu];
  const inside = ["name", name, "address", mac, ...size, "netns", String(pid)];
  if (by === "given") {
    onChange({ args: ["link", "set", "dev", lower], inside: true });
    await tool("ip", "link", "set", "dev", lower, ...(link.mac ? ["address", mac] : []), ...size, "netns", String(pid));
  } else if (by === "nat" && lease) {
    const hostLink = hostLinkOf(id);
    onChange({ args: ["link", "del", "dev", hostLink] });
    await tool("ip", "link", "add", "name", hostLink, ...size, "type", "veth", "peer", ...inside);
    await routeToZone(hostLink, lease, { log, signal });
  } else if (by === "bridge") {
    onChange({ args: ["link", "del", "dev", port] });
    await tool("ip", "link", "add", "name", port, ...size, "master", lower, "up", "type", "veth", "peer", ...inside);
    const tag = vlan ? ["vlan", String(vlan)] : [];
    if (vlan && vlan !== 1) {
      await tool("bridge", "vlan", "add", "dev", port, "vid", String(vlan), "pvid", "untagged");
      await tool("bridge", "vlan", "del", "dev", port, "vid", "1");
    }
    if (!protections.includes("mac-nospoof")) return;
    await tool("bridge", "link", "set", "dev", port, "learning", "off", "locked", "on");
    await tool("bridge", "fdb", "replace", mac, "dev", port, "master", "static", ...tag);
  } else {
    // The kernel would delete it only some time after the zone has gone, and a reboot needs its address again.
    onChange({ args: ["link", "del", "dev", name], inside: true });
    const kind = by === "vlan" ? ["vlan", "id", String(vlan)] : ["macvlan", "mode", "bridge"];
    await tool("ip", "link", "add", "link", lower, ...inside, "type", ...kind);
  }
}

/** The lines of a batch for `ip`. */
function settingsInside({ name, addresses, routers }: PlannedLink, index: number): string[] {
  return [
    `link set dev ${name} up`,
    ...addresses.map((address) => `address add ${withPrefix(address)} dev ${name}`),
    ...routers.map((router) => `route append default via ${router} dev ${name} onlink metric ${metricOf(index)}`),
  ];
}

/** `namespace` is the file that holds the zone's network. What is gone already is no failure. */
export async function disconnect(undo: readonly NetworkUndo[], namespace: string, { log }: Operation): Promise<void> {
  for (const { args, inside } of undo.toReversed()) {
    const home = inside && args[1] === "set" ? ["netns", String(process.pid)] : [];
    const wrapper = inside ? ["nsenter", `--net=${namespace}`, "--"] : [];
    await run("ip", [...args, ...home], { log, wrapper, accept: "any" });
  }
}

function macOf({ mac = "auto", name }: Link, uuid: string): string {
  if (mac.includes(":")) return mac.replace(/\b[\da-f]\b/g, "0$&");
  const digits = sha256(mac === "auto" ? `${uuid}/${name}` : String(Math.random())).slice(0, 10);
  return `02${digits.replace(/../g, ":$&")}`;
}

/** Without a prefix, an interface of its own would reach nobody. */
function withPrefix(address: string): string {
  return address.includes("/") ? address : `${address}/${isIP(address) === 4 ? 24 : 64}`;
}

async function resolveAddress(text: string): Promise<string> {
  const [host, length = "32"] = split(text, "/");
  if (isIP(host)) return `${host}/${length}`;
  const { address } = await lookup(host, 4).catch((cause: unknown) => {
    throw new GharialError("host-unfit", `cannot find the address of ${host}`, { cause });
  });
  return `${address}/${length}`;
}

async function defaultInterface(operation: Operation): Promise<string> {
  const [route] = await askIp(["route", "show", "default"], z.object({ dev: z.optional(z.string()) }), operation);
  if (route?.dev !== undefined) return route.dev;
  throw unfit("`auto` stands for the interface of the default route, and this machine has no such route");
}

function unfit(message: string): GharialError {
  return new GharialError("host-unfit", message);
}
