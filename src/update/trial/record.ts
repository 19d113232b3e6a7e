// What the running system serves, for a trial to be held against. It is taken when an update is made, and again when
// the system shuts down.
import * as z from "zod/mini";
import { readIfPresent } from "../../base/files.js";
import { StoredFormat } from "../../base/json.js";
import type { Operation } from "../../base/log.js";
import { Tree } from "../../base/tree.js";
import { rawPath } from "../../be/files.js";
import { ownedPaths } from "../managers/index.js";
import { realPathIn, SERVING } from "../paths.js";
import {
  familySchema,
  hostProbe,
  isOutside,
  isSshServer,
  type Link,
  type Listener,
  linkSchema,
  type Probe,
  type Route,
  type Unit,
  zoneProbes,
} from "./probe.js";

const names = z.array(z.string());

const portSchema = z.object({
  protocol: z.enum(["tcp", "udp"]),
  port: z.number(),
  /** It can be reached from other machines. */
  isOutside: z.boolean(),
  unit: z.string(),
  /** If one of these is removed, the port may go too. */
  packages: names,
  /** The number is one that the kernel hands out, so the unit may get another. */
  isAnyNumber: z.optional(z.literal(true)),
  isSsh: z.optional(z.literal(true)),
});
export type Port = z.infer<typeof portSchema>;

const servingSchema = z.object({
  /** With `isEarly`, no service that a trial holds back is needed for it. */
  links: z.array(z.extend(linkSchema, { isEarly: z.boolean() })),
  routes: z.array(z.object({ family: familySchema, isEarly: z.boolean() })),
  ports: z.array(portSchema),
  /** The services that restart again and again already. */
  loops: names,
  /** The services that take writes from outside, and that the network does not wait for. */
  holdable: names,
});
export type Serving = z.infer<typeof servingSchema>;

const SERVING_FORMAT = new StoredFormat({
  name: "the record of what the system serves",
  version: 1,
  schema: z.object({ host: servingSchema, zones: z.record(z.string(), servingSchema) }),
});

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
  const record = { host: await observe(hostProbe(operation)), zones: Object.fromEntries(zones) };
  new Tree("/").write(SERVING, SERVING_FORMAT.stringify(record), { sync: true });
}

/** Nothing, if the update was made while the system was not running. */
export function readServing(root: string = "/"): { host: Serving; zones: Record<string, Serving> } | undefined {
  return SERVING_FORMAT.read(SERVING, new Tree(root));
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

export function isRestarting({ SubState }: Unit): boolean {
  return SubState?.startsWith("auto-restart") ?? false;
}

function isLooping(unit: Unit): boolean {
  return isRestarting(unit) || Number(unit.NRestarts ?? 0) >= 2;
}

function isHoldable(unit: Unit | undefined): boolean {
  return unit?.DefaultDependencies === "yes" && !unit.Before?.match(NEEDED_FOR_NETWORK);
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
    const unit =
      listener.unit === "init.scope" ? socketUnitOf(listener, units) : listener.unit && units.get(listener.unit);
    const isAnyNumber = listener.port >= least && listener.port <= most;
    if (!unit || unit.Transient === "yes" || !STARTERS.some((property) => unit[property])) return [];
    if (listener.protocol === "udp" && (isAnyNumber || DHCP_CLIENT_PORTS.includes(listener.port))) return [];
    const programs = listener.unit === "init.scope" || listener.program?.match(INTERPRETER) ? [] : [listener.program];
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
    const mayBeSsh = protocol === "tcp" && (isSshServer(listener) || /^(sshd?|dropbear)\.socket$/.test(unit.Id));
    const key = `${protocol} ${port}`;
    if (ports.get(key)?.isOutside) continue;
    const isSsh = mayBeSsh && (await probe.answersSsh(listener));
    ports.set(key, {
      protocol,
      port,
      isOutside: isOutside(listener),
      unit: unit.Id,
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
  for (const { path, owner } of wanted.size > 0 ? ownedPaths(system, () => true) : []) {
    const file = wanted.get(path);
    if (file !== undefined) owners.set(file, owner);
  }
  return owners;
}
