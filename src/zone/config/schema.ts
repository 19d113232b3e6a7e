// Every property and resource of a zone, in the order in which they are shown, and what makes a configuration
// consistent in itself, whatever the machine has.
import { InputError } from "../../base/errors.js";
import { required } from "../../base/parse.js";
import { didYouMean } from "../../base/suggest.js";
import {
  isExclusive,
  type Item,
  requiredText,
  type Resource,
  resourcesOf,
  textOf,
  type Value,
  type ZoneConfig,
} from "./model.js";
import { describePort, mayUseNat, NAT_LINK, portsOverlap, readPort } from "./ports.js";
import * as is from "./values.js";

export type PropertyType =
  is.Kind | { readonly listOf: is.Kind } | { readonly tuplesOf: Readonly<Record<string, is.Kind>> };

export interface ScopeType {
  readonly properties: Readonly<Record<string, PropertyType>>;
  readonly required?: readonly string[];
  /** No two resources of the type may agree in all of these. With none, a zone has at most one such resource. */
  readonly identity?: readonly string[];
}

export const GLOBAL_SCOPE: ScopeType = {
  properties: {
    zonepath: is.absolutePath,
    brand: is.word,
    autoboot: is.flag,
    autoshutdown: is.oneOf("shutdown", "halt", "suspend"),
    bootargs: is.anyText,
    pool: is.word,
    limitpriv: is.anyText,
    "scheduling-class": is.word,
    "ip-type": is.oneOf("shared", "exclusive"),
    hostid: is.hostId,
    "fs-allowed": is.anyText,
    "cpu-shares": is.shares,
    "max-lwps": is.count,
    "max-processes": is.count,
    "max-msg-ids": is.count,
    "max-sem-ids": is.count,
    "max-shm-ids": is.count,
    "max-shm-memory": is.size,
  },
};

/** Properties of Solaris's data links that are stored, and that nothing on Linux answers to. */
export const INERT_LINK_PROPERTIES = [
  ...["allowed-dhcp-cids", "allowed-mac-address", "auto-mac-address", "mac-prefix", "mac-slot", "priority", "maxbw"],
  ...["rxrings", "txrings", "rxfanout", "iov", "lro", "cos", "bwshare", "pkey", "linkmode", "evs", "vport", "id"],
];

export const RESOURCE_TYPES: Readonly<Record<string, ScopeType>> = {
  "inherit-pkg-dir": { properties: { dir: is.absolutePath }, required: ["dir"], identity: ["dir"] },
  fs: {
    properties: {
      dir: is.absolutePath,
      special: is.anyText,
      raw: is.absolutePath,
      type: is.word,
      options: { listOf: is.anyText },
    },
    required: ["dir", "special", "type"],
    identity: ["dir"],
  },
  net: {
    properties: {
      address: is.hostAddress,
      "allowed-address": is.addresses,
      physical: is.linkName,
      defrouter: is.routers,
      "global-nic": is.linkName,
      "mac-addr": is.macAddress,
      "vlan-id": is.vlanId,
      property: { tuplesOf: { name: is.word, value: is.anyText } },
    },
    required: ["physical"],
    identity: ["physical", "address"],
  },
  anet: {
    properties: {
      linkname: is.linkName,
      "lower-link": is.linkName,
      "allowed-address": is.addresses,
      "configure-allowed-address": is.flag,
      defrouter: is.routers,
      "link-protection": is.anyText,
      "mac-address": is.macAddress,
      "vlan-id": is.vlanId,
      mtu: is.mtu,
      ...Object.fromEntries(INERT_LINK_PROPERTIES.map((name) => [name, is.anyText])),
    },
    required: ["linkname", "lower-link"],
    identity: ["linkname"],
  },
  port: {
    properties: {
      "host-port": is.portRange,
      "zone-port": is.port,
      protocol: is.oneOf("tcp", "udp"),
      "host-address": is.portAddress,
    },
    required: ["host-port"],
    identity: ["host-address", "host-port", "protocol"],
  },
  device: { properties: { match: is.devicePattern }, required: ["match"], identity: ["match"] },
  dataset: { properties: { name: is.datasetName, alias: is.word }, required: ["name"], identity: ["name"] },
  "dedicated-cpu": { properties: { ncpus: is.cpuRange, importance: is.count }, required: ["ncpus"], identity: [] },
  "capped-cpu": { properties: { ncpus: is.cpuFraction }, required: ["ncpus"], identity: [] },
  "capped-memory": { properties: { physical: is.size, swap: is.size, locked: is.size }, identity: [] },
  rctl: {
    properties: {
      name: is.word,
      value: {
        tuplesOf: {
          priv: is.oneOf("basic", "privileged", "priv", "system"),
          limit: is.limit,
          action: is.oneOf("none", "deny"),
        },
      },
    },
    required: ["name", "value"],
    identity: ["name"],
  },
  attr: {
    properties: { name: is.word, type: is.oneOf("int", "uint", "boolean", "string"), value: is.anyText },
    required: ["name", "type", "value"],
    identity: ["name"],
  },
  admin: { properties: { user: is.word, auths: is.anyText }, required: ["user", "auths"], identity: ["user"] },
  "security-flags": { properties: { lower: is.anyText, default: is.anyText, upper: is.anyText }, identity: [] },
};

export function resourceType(name: string): ScopeType {
  return lookUp(RESOURCE_TYPES, name, "resource");
}

export function propertyType({ properties }: ScopeType, name: string): PropertyType {
  return lookUp(properties, name, "property");
}

/** Checks what the user gave, and returns it as it is stored. */
export function readValue(name: string, type: PropertyType, given: Item | readonly Item[]): Value {
  if ("read" in type) return readText(name, type, given);
  return [given].flat().map((item): Item => {
    if ("listOf" in type) return readText(name, type.listOf, item);
    const fields = Object.entries(type.tuplesOf);
    const keys = fields.map(([key]) => key);
    if (typeof item === "string" || Object.keys(item).sort().join() !== keys.toSorted().join()) {
      throw invalid(`${name} must be of the form (${keys.map((key) => `${key}=...`).join()})`);
    }
    return Object.fromEntries(fields.map(([key, kind]) => [key, readText(key, kind, required(item[key], key))]));
  });
}

function readText(name: string, { read, expected }: is.Kind, given: Item | readonly Item[]): string {
  if (typeof given !== "string") throw invalid(`${name} takes one value, and no list or tuple`);
  const value = read(given);
  if (value === undefined) throw invalid(`${name} must be ${expected}, not "${given.slice(0, 80)}"`);
  return value;
}

function lookUp<T>(table: Readonly<Record<string, T>>, name: string, what: string): T {
  const found = Object.hasOwn(table, name) ? table[name] : undefined;
  if (found) return found;
  const hint = didYouMean(name, Object.keys(table)) ?? `Choose from: ${Object.keys(table).join(", ")}.`;
  throw invalid(`there is no ${what} "${name.slice(0, 80)}" here`, hint);
}

export function invalid(message: string, hint?: string): InputError {
  return new InputError("bad-config", message, { hint });
}

const MOST_RESOURCES = 1024;
const ATTRIBUTE_VALUES: Readonly<Record<string, RegExp>> = {
  int: /^-?\d+$/,
  uint: /^\d+$/,
  boolean: /^(true|false)$/i,
};

/** Throws unless the resource is complete, and can stand beside the others. */
export function checkResource(resource: Resource, others: readonly Resource[]): void {
  const { type, properties } = resource;
  const { required: needed = [], identity } = resourceType(type);
  const missing = needed.filter((name) => properties[name] === undefined);
  if (missing.length > 0) throw invalid(`the ${type} resource needs ${missing.join(" and ")}`);
  if (Object.keys(properties).length === 0) throw invalid(`the ${type} resource needs at least one property`);
  if (others.length >= MOST_RESOURCES) throw invalid(`a zone has at most ${MOST_RESOURCES} resources`);

  const isTwin = (other: Resource): boolean =>
    other.type === type && identity?.every((name) => textOf(other, name) === textOf(resource, name)) === true;
  if (others.some(isTwin)) {
    const named = [type, ...(identity ?? []).flatMap((name) => textOf(resource, name) ?? [])].join(" ");
    throw invalid(`the zone has this resource already: ${named}`, "`select` opens it for changes.");
  }
  if (type === "attr") checkAttribute(requiredText(resource, "type"), requiredText(resource, "value"));
  if (type === "port") checkPort(resource, others);
}

function checkAttribute(type: string, value: string): void {
  if (ATTRIBUTE_VALUES[type]?.test(value) === false) throw invalid(`"${value}" is no value of the type ${type}`);
}

function checkPort(resource: Resource, others: readonly Resource[]): void {
  const port = readPort(resource);
  if (port.first !== port.last && "zone-port" in resource.properties)
    throw invalid("a range of ports keeps its numbers in the zone, and so takes no zone-port");
  const rival = others
    .filter(({ type }) => type === "port")
    .map(readPort)
    .find((other) => portsOverlap(port, other));
  if (rival) throw invalid(`the port ${describePort(port)} overlaps the zone's port ${describePort(rival)}`);
}

export function checkConfig(config: ZoneConfig): void {
  const problems = [...inconsistencies(config)];
  if (problems.length > 0) throw invalid(problems.join("; "));
}

function* inconsistencies(config: ZoneConfig): Generator<string> {
  if (textOf(config, "zonepath") === undefined) yield "the zone needs a zonepath";
  for (const net of resourcesOf(config, "net")) {
    const name = `net ${requiredText(net, "physical")}`;
    const hasAddress = textOf(net, "address") !== undefined;
    if (isExclusive(config)) {
      if (hasAddress) yield `${name} cannot have an address with exclusive IP; give it an allowed-address`;
      continue;
    }
    if (!hasAddress) yield `${name} needs an address with shared IP`;
    for (const property of ["allowed-address", "global-nic", "mac-addr", "vlan-id", "property"]) {
      if (property in net.properties) yield `${property} of ${name} needs ip-type=exclusive`;
    }
  }
  if (!isExclusive(config) && resourcesOf(config, "anet").length > 0) yield "anet needs ip-type=exclusive";
  const hasNat = isExclusive(config) && resourcesOf(config, "net", "anet").some(mayUseNat);
  if (!hasNat && resourcesOf(config, "port").length > 0)
    yield `a port needs ip-type=exclusive and an anet with lower-link=${NAT_LINK}`;
  if (resourcesOf(config, "dedicated-cpu").length === 0) return;
  for (const name of ["pool", "cpu-shares"]) if (name in config.properties) yield `dedicated-cpu excludes ${name}`;
}
