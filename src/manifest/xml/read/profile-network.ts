import { isIP } from "node:net";
import { interfaceFor, SOLARIS_DATABASES } from "../../names/solaris.js";
import type { SourceNode } from "../../source.js";
import { type Fields, mapping, nodeOf, type Reading } from "./reading.js";
import type { Property, PropertyGroup, Service } from "./smf.js";

/** What one property group says of an interface. */
interface AddressObject {
  readonly group: PropertyGroup;
  readonly name: string;
  readonly family: 4 | 6;
  readonly type: string;
}

export function readNetworkMode(group: PropertyGroup, reading: Reading): Fields {
  const [mode] = group.name === "netcfg" ? group.take("active_ncp") : [];
  if (!mode) return {};
  const isAutomatic = mode.text.toLowerCase() === "automatic";
  if (!isAutomatic && mode.text.toLowerCase() !== "defaultfixed") {
    reading.refuse(mode, `active_ncp must be Automatic or DefaultFixed, not "${mode.text}"`);
  }
  return { network: mapping(mode, { interfaces: isAutomatic ? [mapping(mode, {})] : [] }) };
}

/** Solaris has a group for each address family of an interface. */
export function readInterfaces(service: Service, reading: Reading): Fields {
  const objects = service.groups.flatMap((group): AddressObject[] => {
    const family = /^(?:install_)?ipv([46])_interface/.exec(
      group.type?.startsWith("ipv") ? group.type : group.name,
    )?.[1];
    if (family === undefined) return [];
    const name = group.text("name") ?? "net0";
    const type = group.text("address_type") ?? (family === "4" ? "static" : "addrconf");
    const types = ["static", family === "4" ? "dhcp" : "addrconf"];
    if (!types.includes(type)) reading.refuse(group, `address_type must be ${types.join(" or ")}, not "${type}"`);
    return [{ group, name: interfaceFor(name), family: family === "4" ? 4 : 6, type }];
  });
  const names = [...new Set(objects.map(({ name }) => name))];
  const objectsOf = (name: string): AddressObject[] => objects.filter((one) => one.name === name);
  const interfaces = names.map((name) => readInterface(name, objectsOf(name), service, reading));
  return interfaces.length > 0 ? { network: mapping(service, { interfaces }) } : {};
}

function readInterface(
  name: string,
  objects: readonly AddressObject[],
  service: Service,
  reading: Reading,
): SourceNode {
  const addresses = objects.flatMap(({ group, type }) => {
    const given = group.take("static_address");
    if (type === "static" && given.length === 0) reading.refuse(group, "a static interface needs a static_address");
    return type === "static" ? realAddresses(given, reading) : [];
  });
  const routers = realAddresses(
    objects.flatMap(({ group }) => group.take("default_route")),
    reading,
  );
  const automatic = objects.find(({ type }) => type === "addrconf")?.group;
  const agrees = (property: string): boolean | undefined =>
    automatic && !/^(no|false)$/i.test(automatic.text(property) ?? "yes");
  return mapping(objects[0]?.group ?? service, {
    name,
    dhcp: objects.some(({ type }) => type === "dhcp"),
    slaac: agrees("stateless"),
    dhcp6: agrees("stateful"),
    addresses: addresses.map((address) => nodeOf(address, withPrefix(address.text))),
    routes: routers.map((router) => mapping(router, { to: "default", via: router.text })),
  });
}

export function readResolver(group: PropertyGroup, reading: Reading): Fields {
  if (group.name !== "config") return {};
  const listOf = (items: readonly Property[]): SourceNode[] | undefined =>
    items.length > 0 ? items.map((item) => nodeOf(item, item.text)) : undefined;
  // As in resolv.conf, a search list takes the place of the domain.
  const search = listOf(group.words("search"));
  const domain = listOf(group.words("domain"));
  return {
    network: mapping(group, {
      dns: listOf(realAddresses(group.words("nameserver"), reading)),
      search: search ?? domain,
    }),
  };
}

export function readNameServices(group: PropertyGroup): Fields {
  if (group.name !== "config") return {};
  const sourcesOf = (text: string): string[] => text.match(/\[[^\]]*\]|\S+/g) ?? [];
  // Files alone are what Linux has anyway, and would keep hosts from using the DNS that DHCP announces.
  const fallback = group.node("default", (text) => (text === "files" ? undefined : sourcesOf(text)));
  const lines = [...SOLARIS_DATABASES].map(
    ([property, database]) => [database, group.node(property, sourcesOf) ?? fallback] as const,
  );
  return { nameServices: mapping(group, Object.fromEntries(lines)) };
}

function realAddresses(addresses: readonly Property[], reading: Reading): Property[] {
  const placeholders = addresses.filter(({ text }) => /^x+[.:]x/i.test(text));
  for (const one of placeholders)
    reading.refuse(one, `"${one.text}" is a placeholder, not an address`, "Put the real address here.");
  return addresses.filter((address) => !placeholders.includes(address));
}

/** Without a prefix, Solaris goes by the address's class. */
function withPrefix(address: string): string {
  if (isIP(address) === 0) return address;
  if (isIP(address) === 6) return `${address}/64`;
  const first = Number.parseInt(address, 10);
  return `${address}/${first < 128 ? 8 : first < 192 ? 16 : 24}`;
}
