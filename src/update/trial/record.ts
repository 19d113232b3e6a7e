// What the running system serves, for a trial to be held against. It is taken when an update is made, and again when
// the system shuts down.
import { GharialError } from "../../base/errors.js";
import { readIfPresent } from "../../base/files.js";
import type { Operation } from "../../base/log.js";
import { Tree } from "../../base/tree.js";
import { rawPath } from "../../be/files.js";
import { realPathIn } from "../managers/dpkg-files.js";
import { PACKAGE_MANAGERS } from "../managers/index.js";
import { SERVING } from "../paths.js";
import {
  type Family,
  hostProbe,
  isOutside,
  isSshServer,
  type Link,
  type Listener,
  type Probe,
  type Route,
  type Unit,
  zoneProbes,
} from "./probe.js";

export interface Port extends Pick<Listener, "protocol" | "port"> {
  /** It can be reached from other machines. */
  readonly isOutside: boolean;
  readonly unit: string;
  /** If one of these is removed, the port may go too. */
  readonly packages: readonly string[];
  /** The number is one that the kernel hands out, so the unit may get another. */
  readonly isAnyNumber?: true;
  readonly isSsh?: true;
}

export interface Serving {
  /** With `isEarly`, no service that a trial holds back is needed for it. */
  readonly links: readonly (Link & { readonly isEarly: boolean })[];
  readonly routes: readonly { readonly family: Family; readonly isEarly: boolean }[];
  readonly ports: readonly Port[];
  /** The services that restart again and again already. */
  readonly loops: readonly string[];
  /** The services that take writes from outside, and that the network does not wait for. */
  readonly holdable: readonly string[];
}

export interface ServingRecord {
  readonly version: 1;
  readonly host: Serving;
  readonly zones: Readonly<Record<string, Serving>>;
}

/** What would start a unit again after a reboot. */
const STARTERS = ["WantedBy", "RequiredBy", "TriggeredBy", "BoundBy", "UpheldBy"];
const PROPERTIES = [
  ...STARTERS,
  "Before",
  "DefaultDependencies",
  "FragmentPath",
  "Listen",
  "NRestarts",
  "SubState",
  "Transient",
  "Triggers",
];
/** A DHCP client listens only at times. */
const DHCP_CLIENT_PORTS = [68, 546];
const INTERPRETER = /\/(python|perl|ruby|node|java|php|bash|dash)[^/]*$/;
const NEEDED_FOR_NETWORK =
  /\b(network|network-pre|network-online|nss-lookup|remote-fs|remote-fs-pre)\.target|\bsshd?\.service/;
const TUNNELS = ["tun", "wireguard", "ppp", "xfrm", "ovpn", "ovpn-dco"];

export async function recordServing(operation: Operation): Promise<void> {
  const zones: [string, Serving][] = [];
  for (const [name, probe] of await zoneProbes(operation)) zones.push([name, await observe(probe)]);
  const record: ServingRecord = {
    version: 1,
    host: await observe(hostProbe(operation)),
    zones: Object.fromEntries(zones),
  };
  new Tree("/").write(SERVING, JSON.stringify(record), { sync: true });
}

/** Nothing, if the update was made while the system was not running. */
export function readServing(root: string = "/"): ServingRecord | undefined {
  const record = JSON.parse(new Tree(root).read(SERVING) ?? "null") as
    | (Omit<ServingRecord, "version"> & { version: number })
    | null;
  if (!record || record.version === 1) return record ? { ...record, version: 1 } : undefined;
  throw new GharialError("newer-format", `${SERVING} is in format ${record.version}, from a newer Gharial`);
}

export async function observe(probe: Probe): Promise<Serving> {
  const units = await probe.units(["*.service", "*.socket"], PROPERTIES);
  const routes = probe.hasOwnNetwork ? await probe.defaultRoutes() : [];
  const links = (probe.hasOwnNetwork ? await probe.links() : []).map((link) => ({
    ...link,
    isEarly: isEarly(link, routes),
  }));
  const ports = await portsOf(probe, units);
  const services = ports
    .filter((port) => port.protocol === "tcp" && port.isOutside && !port.isSsh)
    .flatMap(({ unit }) => (unit.endsWith(".socket") ? (units.get(unit)?.Triggers ?? []) : unit));
  return {
    links,
    routes: routes.map(({ family, link }) => ({
      family,
      isEarly: links.some((one) => one.name === link && one.isEarly),
    })),
    ports,
    loops: [...units].filter(([, unit]) => isLooping(unit)).map(([name]) => name),
    holdable: [...new Set(services)].filter((name) => isHoldable(units.get(name))),
  };
}

export function isRestarting({ SubState = "" }: Unit): boolean {
  return SubState.startsWith("auto-restart");
}

function isLooping(unit: Unit): boolean {
  return isRestarting(unit) || Number(unit.NRestarts ?? 0) >= 2;
}

function isHoldable(unit: Unit | undefined): boolean {
  return unit?.DefaultDependencies === "yes" && !NEEDED_FOR_NETWORK.test(unit.Before ?? "");
}

/** A tunnel, or a bridge for containers, comes up with the service that makes it. */
function isEarly({ name, kind }: Link, routes: readonly Route[]): boolean {
  if (kind === undefined) return !name.startsWith("ppp");
  return ["bond", "vlan"].includes(kind) || (!TUNNELS.includes(kind) && routes.some(({ link }) => link === name));
}

/** Only those that a reboot brings back: not a user's, and not those of a service that was started by hand. */
async function portsOf(probe: Probe, units: ReadonlyMap<string, Unit>): Promise<Port[]> {
  const [least = 32768, most = 60999] =
    readIfPresent("/proc/sys/net/ipv4/ip_local_port_range")?.match(/\d+/g)?.map(Number) ?? [];
  const lasting = (await probe.listeners()).flatMap((listener) => {
    const unit = listener.unit === "init.scope" ? socketUnitOf(listener, units) : units.get(listener.unit ?? "");
    const isAnyNumber = listener.port >= least && listener.port <= most;
    if (!unit || unit.Transient === "yes" || !STARTERS.some((property) => unit[property])) return [];
    if (listener.protocol === "udp" && (isAnyNumber || DHCP_CLIENT_PORTS.includes(listener.port))) return [];
    const programs =
      listener.unit === "init.scope" || INTERPRETER.test(listener.program ?? "") ? [] : [listener.program];
    return [
      { listener, unit, isAnyNumber, files: [unit.FragmentPath, ...programs].filter((path) => path !== undefined) },
    ];
  });
  const owners = ownersOf(
    new Tree(probe.root),
    lasting.flatMap(({ files }) => files),
  );

  const ports = new Map<string, Port>();
  for (const { listener, unit, isAnyNumber, files } of lasting) {
    const { protocol, port } = listener;
    const mayBeSsh = protocol === "tcp" && (isSshServer(listener) || /^(sshd?|dropbear)\.socket$/.test(unit.Id ?? ""));
    const key = `${protocol} ${port}`;
    if (ports.get(key)?.isOutside) continue;
    const isSsh = mayBeSsh && (await probe.answersSsh(listener));
    ports.set(key, {
      protocol,
      port,
      isOutside: isOutside(listener),
      unit: unit.Id ?? "",
      packages: [...new Set(files.flatMap((path) => owners.get(path) ?? []))],
      isAnyNumber: (isAnyNumber && !isSsh) || undefined,
      isSsh: isSsh || undefined,
    });
  }
  return [...ports.values()];
}

function socketUnitOf({ protocol, port }: Listener, units: ReadonlyMap<string, Unit>): Unit | undefined {
  const listen = `:${port} (${protocol === "tcp" ? "Stream" : "Datagram"})`;
  return [...units.values()].find((unit) => unit.Listen?.includes(listen));
}

/** The package of each of these files that has one. */
function ownersOf(system: Tree, files: readonly string[]): Map<string, string> {
  const realPath = realPathIn(system);
  const wanted = new Map(files.map((path) => [realPath(rawPath(path)), path]));
  const owners = new Map<string, string>();
  for (const manager of wanted.size > 0 ? PACKAGE_MANAGERS : []) {
    for (const { path, owner } of manager.pathsOf(system, new Set(manager.versions(system).keys()))) {
      const file = wanted.get(path);
      if (file !== undefined) owners.set(file, owner);
    }
  }
  return owners;
}
