import { isIP } from "node:net";
import * as z from "zod";
import { checked, listOf, shaped } from "./common.js";

const LABEL = "[A-Za-z0-9]([A-Za-z0-9-]{0,61}[A-Za-z0-9])?";
export const DOMAIN_NAME = new RegExp(`^${LABEL}(\\.${LABEL})*$`);

const address = checked(isAddress, "an IPv4 or IPv6 address");

const route = z.strictObject({
  to: checked((text) => text === "default" || isPrefix(text), '"default" or a network, such as 198.51.100.0/24'),
  via: address.optional().describe("The router. Without one, the network is on the link."),
  metric: z.int().min(0).max(0xffff_ffff).optional(),
});

const networkInterface = z.strictObject({
  name: shaped(/^[\w.*?-]{1,15}$/, "an interface's name, in which * and ? may stand")
    .optional()
    .describe("Without a name or a MAC address, every Ethernet interface is meant."),
  mac: shaped(/^[0-9A-Fa-f]{2}(:[0-9A-Fa-f]{2}){5}$/, "a MAC address, such as 52:54:00:12:34:56").optional(),
  dhcp: z.boolean().optional().describe("By default on, unless there are addresses."),
  slaac: z.boolean().optional().describe("Form IPv6 addresses from what routers announce. By default on."),
  dhcp6: z.boolean().optional().describe("By default as `dhcp`, and also when a router asks for it."),
  addresses: listOf(checked(isPrefix, "an address with the length of its prefix, such as 192.0.2.10/24")),
  routes: listOf(route),
  mtu: z.int().min(68).max(65535).optional(),
});

export const network = z.strictObject({
  interfaces: z.array(networkInterface).prefault([{}]).describe("By default, DHCP on every Ethernet interface."),
  dns: listOf(address),
  search: listOf(shaped(DOMAIN_NAME, "a domain name")),
});

export type Network = z.output<typeof network>;
export type NetworkInterface = z.output<typeof networkInterface>;

function isAddress(text: string): boolean {
  return isIP(text) !== 0 && !text.includes("%");
}

function isPrefix(text: string): boolean {
  const [, host, length] = /^(.+)\/(\d{1,3})$/.exec(text) ?? [];
  return host !== undefined && isAddress(host) && Number(length) <= (isIP(host) === 4 ? 32 : 128);
}
