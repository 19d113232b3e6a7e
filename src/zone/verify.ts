// Whether this machine can run a zone as it is configured.
import { existsSync } from "node:fs";
import { isIP } from "node:net";
import { GharialError } from "../base/errors.js";
import { wordsOf } from "../base/parse.js";
import {
  OWN_BRAND,
  requiredText,
  resourcesOf,
  settingOf,
  splitCommas,
  textOf,
  tuplesOf,
  type ZoneConfig,
  zonepathOf,
} from "./config/model.js";
import { NAT_LINK } from "./config/ports.js";
import { INERT_LINK_PROPERTIES } from "./config/schema.js";
import { isAddress } from "./config/values.js";
import { isDetached } from "./detached.js";
import type { ZoneHost } from "./host.js";
import { readBootOptions } from "./runtime/boot-options.js";
import { hasFileSystem, mountOnHost, nameInPool, readFileSystem } from "./runtime/file-systems.js";
import { limitsOf } from "./runtime/limits.js";
import { LINK_PROPERTIES, linksOf, managesNetwork } from "./runtime/links.js";
import { chooseLease, natZones } from "./runtime/nat/leases.js";
import { planNetwork } from "./runtime/network.js";
import { privilegesOf } from "./runtime/privileges.js";
import { matchDevices } from "./runtime/staging.js";
import type { StoredZone } from "./store.js";
import { occupancyOf, zonepathProblems } from "./zonepath.js";

export interface Verdict {
  /** What keeps the zone from being installed or booted. */
  readonly errors: readonly string[];
  /** Above all, what is stored but has no effect on Linux. */
  readonly warnings: readonly string[];
}

const FOREIGN_BRANDS = ["bhyve", "kvm", "solaris10", "solaris-kz", "s10"];
const FORBIDDEN_FILE_SYSTEMS = ["proc", "mntfs", "autofs", "nfs", "nfs4", "sysfs", "devtmpfs", "cgroup", "cgroup2"];
/** The kernel lets a user namespace mount these, and no file system on a disk. */
const MOUNTABLE_INSIDE = ["tmpfs", "ramfs", "overlay", "fuse", "lofs", "proc"];

/** All that `zoneadm verify` says. */
export async function verify(host: ZoneHost, zone: StoredZone): Promise<Verdict> {
  const { config, installation } = zone;
  const { errors, warnings } = await examine(host, zone);
  const zonepath = zonepathOf(config);
  const occupancy = installation || isDetached(zonepath) ? undefined : occupancyOf(zonepath);
  if (occupancy !== undefined) errors.push(occupancy);
  if (!existsSync(zonepath)) warnings.push(`the zonepath ${zonepath} does not exist yet, and will be made`);
  if (!host.findActive(config.name)) await collect(errors, () => checkNetwork(host, config, warnings));
  return { errors, warnings };
}

/** Before an install or a boot. The network is left to the boot, since it may well be set up later. */
export async function requireFit(
  host: ZoneHost,
  zone: StoredZone,
  { empty = false }: { empty?: boolean } = {},
): Promise<void> {
  const { errors, warnings } = await examine(host, zone);
  const occupancy = empty ? occupancyOf(zonepathOf(zone.config)) : undefined;
  if (occupancy !== undefined) errors.push(occupancy);
  if (errors.length > 0) throw new GharialError("zone-unfit", errors.join("\n"));
  for (const warning of warnings) host.operation.log?.warning(warning);
}

export function requireSafeZonepath(host: ZoneHost, name: string, zonepath: string): void {
  const problems = [...zonepathProblems(zonepath, otherZones(host, name))];
  if (problems.length > 0) throw new GharialError("zone-unfit", problems.join("\n"));
}

function otherZones(host: ZoneHost, name: string): StoredZone[] {
  return host.store.all().filter(({ config }) => config.name !== name);
}

async function examine(host: ZoneHost, { config }: StoredZone): Promise<{ errors: string[]; warnings: string[] }> {
  const errors = [...zonepathProblems(zonepathOf(config), otherZones(host, config.name)), ...obstacles(config)];
  const warnings = [...withoutEffect(config)].map((what) => `${what} has no effect on Linux`);
  await collect(errors, () => readBootOptions(wordsOf(textOf(config, "bootargs"))));
  for (const { dir, special, type, options } of resourcesOf(config, "fs").map(readFileSystem)) {
    if (FORBIDDEN_FILE_SYSTEMS.includes(type))
      errors.push(`fs ${dir}: a zone cannot be given a file system of type ${type}`);
    else if (type === "lofs") {
      if (!special.startsWith("/") || !existsSync(special)) errors.push(`fs ${dir}: this machine has no ${special}`);
      for (const option of options) warnings.push(`fs ${dir}: the option ${option} has no effect on lofs`);
    } else if (!(await hasFileSystem(type))) warnings.push(`fs ${dir} is left out: this kernel lacks ${type}`);
  }
  for (const name of resourcesOf(config, "dataset").map((dataset) => requiredText(dataset, "name"))) {
    await collect(errors, async () => mountOnHost(name) ?? nameInPool(name, (await host.requireSystem()).pool));
  }
  for (const pattern of resourcesOf(config, "device").map((device) => requiredText(device, "match"))) {
    if (matchDevices(pattern).length === 0) warnings.push(`no device of this machine matches ${pattern}`);
  }
  return { errors, warnings };
}

/** What no Linux machine can run. */
export function* obstacles(config: ZoneConfig): Generator<string> {
  const brand = settingOf(config, "brand") ?? OWN_BRAND;
  if (FOREIGN_BRANDS.includes(brand)) yield `the brand ${brand} needs another kernel`;
  for (const { name, lower, addresses, routers, mtu = "0" } of linksOf(config)) {
    const malformed = [...addresses.filter((one) => !isAddress(one)), ...routers.filter((one) => !isIP(one))];
    for (const text of malformed) yield `${name}: "${text}" is no address`;
    if (!/^\d+$/.test(mtu)) yield `${name}: "${mtu}" is no MTU`;
    if (addresses.length === 0 && lower !== NAT_LINK && !managesNetwork(config)) {
      yield `${name} needs an address, since a zone with an allowed-address cannot configure any of its interfaces`;
    }
  }
}

function* withoutEffect(config: ZoneConfig): Generator<string> {
  yield* ["pool", "scheduling-class"].filter((name) => name in config.properties);
  yield* new Set(resourcesOf(config, "admin", "security-flags", "inherit-pkg-dir").map(({ type }) => type));
  if (textOf(config, "autoshutdown") === "suspend") yield "autoshutdown=suspend";
  if (resourcesOf(config, "dedicated-cpu").some(({ properties }) => "importance" in properties)) yield "importance";
  for (const word of privilegesOf(textOf(config, "limitpriv"), true).inert) yield `the privilege ${word}`;
  for (const name of limitsOf(config).inert) yield `the resource control ${name}`;
  for (const type of splitCommas(textOf(config, "fs-allowed")))
    if (!MOUNTABLE_INSIDE.includes(type)) yield `fs-allowed=${type}`;
  for (const link of resourcesOf(config, "net", "anet")) {
    yield* INERT_LINK_PROPERTIES.filter((name) => name in link.properties).map((name) => `the link property ${name}`);
    for (const name of tuplesOf(link, "property").flatMap((tuple) => tuple.name ?? []))
      if (!LINK_PROPERTIES.includes(name)) yield `the link property ${name}`;
    if (textOf(link, "configure-allowed-address") === "false" && "allowed-address" in link.properties) {
      yield "an allowed-address that the host does not configure";
    }
  }
}

async function checkNetwork(host: ZoneHost, config: ZoneConfig, warnings: string[]): Promise<void> {
  const plan = await planNetwork(config, host.store.tree, host.operation);
  warnings.push(...plan.warnings);
  for (const { name, by, protections } of plan.links) {
    const holds = (kind: string): boolean =>
      (by === "bridge" && kind === "mac-nospoof") || (by === "nat" && ["mac-nospoof", "ip-nospoof"].includes(kind));
    const unmet = protections.filter((kind) => managesNetwork(config) && !holds(kind));
    for (const kind of unmet) warnings.push(`${name}: link-protection=${kind} holds only with an allowed-address`);
  }
  if (!plan.nat) return;
  // What an earlier run of this zone has left is cleared away at its boot.
  const hasLeftovers = natZones().some(({ host: key, name }) => key === host.key && name === config.name);
  if (!hasLeftovers) await chooseLease(plan.nat, config.name, host.operation);
}

async function collect(errors: string[], check: () => unknown): Promise<void> {
  try {
    await check();
  } catch (error) {
    if (!(error instanceof GharialError) || error.code === "interrupted") throw error;
    errors.push(error.message);
  }
}
