// Which address and ports each zone behind NAT has. A lease is a part of the zone's record, and ends with that.
import { statSync } from "node:fs";
import { BlockList } from "node:net";
import { join } from "node:path";
import * as z from "zod/mini";
import { GharialError } from "../../../base/errors.js";
import { makeFolders } from "../../../base/files.js";
import { sha256 } from "../../../base/hash.js";
import { waitForLock } from "../../../base/lock.js";
import type { Operation } from "../../../base/log.js";
import { matchGroups, split } from "../../../base/parse.js";
import { run } from "../../../base/run.js";
import { coversAddress, describePort, portsOverlap, type PublishedPort } from "../../config/ports.js";
import { askIp } from "../links.js";
import { isAlive, type NatLease, type NatZone, readRecords, RUNTIME_FOLDER } from "../record.js";
import { GATEWAY } from "./ruleset.js";

export interface LeaseRequest {
  /** The address that the configuration names. Without one, the zone gets a free one. */
  readonly address: string | undefined;
  readonly ports: readonly PublishedPort[];
}

/** Each is a /16. A later one serves if the host has routes into the earlier ones. */
const POOLS = ["10.213", "172.29", "198.19"];
const TRIES_PER_POOL = 64;
/** A wider route only says where all the rest goes, as the two halves that a VPN adds do. */
const WIDEST_NETWORK = 8;
const ROUTE = z.object({ dst: z.string() });

/** Rules, routes and forwarding belong to a network namespace, and the zones of several pools may share one. */
export function thisNetwork(): number {
  return statSync("/proc/self/ns/net").ino;
}

export function natZones(): NatZone[] {
  const network = thisNetwork();
  return readRecords().filter((record): record is NatZone => record.nat?.network === network);
}

export function lockNat(operation: Operation): Promise<Disposable> {
  const folder = join(RUNTIME_FOLDER, "locks");
  makeFolders(folder);
  return waitForLock(join(folder, "nat.lock"), operation);
}

/** Throws if the address or a port is taken. `seed` keeps an automatic address the same from boot to boot. */
export async function chooseLease(request: LeaseRequest, seed: string, operation: Operation): Promise<NatLease> {
  const others = natZones();
  refuseTakenPorts(request.ports, others);
  await refuseHostServices(request.ports, operation);
  const networks = await routedNetworks(operation);
  const holderOf = (address: string): NatZone | undefined => others.find(({ nat }) => nat.address === address);
  const isFree = (address: string): boolean => address !== GATEWAY && !holderOf(address) && !networks.check(address);

  if (request.address !== undefined && !isFree(request.address)) {
    const holder = holderOf(request.address);
    const reason = holder ? `the zone ${holder.name} has it` : "it is in a network that this machine has a route to";
    throw new GharialError("host-unfit", `the address ${request.address} cannot be behind NAT: ${reason}`);
  }
  const address = request.address ?? candidates(seed).find(isFree);
  if (address === undefined) {
    const pools = POOLS.map((pool) => `${pool}.0.0/16`).join(", ");
    throw new GharialError("host-unfit", `this machine has routes into all of ${pools}; set an allowed-address`);
  }
  return { network: thisNetwork(), address, ports: request.ports };
}

function candidates(seed: string): string[] {
  const hosts = Array.from({ length: TRIES_PER_POOL }, (_, attempt) => {
    const number = Number.parseInt(sha256(`${seed}/${attempt}`).slice(0, 8), 16);
    return `${number % 256}.${1 + (Math.floor(number / 256) % 254)}`;
  });
  return POOLS.flatMap((pool) => hosts.map((host) => `${pool}.${host}`));
}

async function routedNetworks(operation: Operation): Promise<BlockList> {
  const networks = new BlockList();
  for (const { dst } of await askIp(["-4", "route", "show", "table", "all"], ROUTE, operation)) {
    const [address, length = "32"] = split(dst, "/");
    if (dst !== "default" && Number(length) >= WIDEST_NETWORK) networks.addSubnet(address, Number(length));
  }
  return networks;
}

function refuseTakenPorts(ports: readonly PublishedPort[], others: readonly NatZone[]): void {
  // A zone without an init is still being made ready.
  for (const { name, nat } of others.filter((zone) => zone.init === undefined || isAlive(zone))) {
    const taken = ports.find((port) => nat.ports.some((other) => portsOverlap(port, other)));
    if (taken)
      throw new GharialError("port-in-use", `the port ${describePort(taken)} is published by the zone ${name}`);
  }
}

/** NAT comes before any socket, so a zone that published port 22 would silently take the host's SSH away. */
async function refuseHostServices(ports: readonly PublishedPort[], operation: Operation): Promise<void> {
  if (ports.length === 0) return;
  const args = ["--no-header", "--listening", "--numeric", "--tcp", "--udp", "--processes"];
  for (const line of (await run("ss", args, operation)).stdout.split("\n")) {
    const socket = matchGroups(line, /^(tcp|udp)\s+\S+\s+\d+\s+\d+\s+(\S+):(\d+)\s/, 3);
    if (!socket) continue;
    const [protocol, shown, number] = socket;
    const address = shown.replace(/%.*|^\[::ffff:|\]$/g, "");
    // A socket for IPv6 alone is shown in brackets, and one for both families as `*`.
    if (address.startsWith("[")) continue;
    const isEverywhere = ["*", "0.0.0.0"].includes(address);
    const taken = ports
      .filter((port) => port.protocol === protocol && port.first <= Number(number) && Number(number) <= port.last)
      .find((port) => isEverywhere || coversAddress(port, address));
    if (!taken) continue;
    const program = /users:\(\("([^"]+)"/.exec(line)?.[1] ?? "a service";
    const message = `the port ${describePort(taken)} is in use: ${program} listens on ${shown}:${number} of the host`;
    throw new GharialError("port-in-use", message);
  }
}
