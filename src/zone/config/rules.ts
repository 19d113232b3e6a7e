// What makes a configuration consistent in itself, whatever the machine has.
import { isExclusive, type Resource, resourcesOf, textOf, type ZoneConfig } from "./model.js";
import { describePort, mayUseNat, NAT_LINK, portsOverlap, readPort } from "./ports.js";
import { invalid, resourceType } from "./schema.js";

const MOST_RESOURCES = 1024;
const ATTRIBUTE_VALUES: Readonly<Record<string, RegExp>> = {
  int: /^-?\d+$/,
  uint: /^\d+$/,
  boolean: /^(true|false)$/i,
};

/** Throws unless the resource is complete, and can stand beside the others. */
export function checkResource(resource: Resource, others: readonly Resource[]): void {
  const { type, properties } = resource;
  const { required = [], identity } = resourceType(type);
  const missing = required.filter((name) => properties[name] === undefined);
  if (missing.length > 0) throw invalid(`the ${type} resource needs ${missing.join(" and ")}`);
  if (Object.keys(properties).length === 0) throw invalid(`the ${type} resource needs at least one property`);
  if (others.length >= MOST_RESOURCES) throw invalid(`a zone has at most ${MOST_RESOURCES} resources`);

  const isTwin = (other: Resource): boolean =>
    other.type === type && identity?.every((name) => textOf(other, name) === textOf(resource, name)) === true;
  if (others.some(isTwin)) {
    const named = identity?.flatMap((name) => textOf(resource, name) ?? []).join(" ");
    throw invalid(
      `the zone has this resource already: ${type} ${named ?? ""}`.trim(),
      "`select` opens it for changes.",
    );
  }
  const [valueType = "", value = ""] = [textOf(resource, "type"), textOf(resource, "value")];
  if (type === "attr" && ATTRIBUTE_VALUES[valueType]?.test(value) === false) {
    throw invalid(`"${value}" is no value of the type ${valueType}`);
  }
  if (type === "port") checkPort(resource, others);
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
    const name = `net ${textOf(net, "physical") ?? ""}`;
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
