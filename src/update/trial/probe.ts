// Looks at what a running system serves: the host, or a zone with a network of its own or the host's.
import { existsSync, readlinkSync } from "node:fs";
import { basename } from "node:path";
import * as z from "zod/mini";
import { readIfPresent } from "../../base/files.js";
import { parseJson, type Schema } from "../../base/json.js";
import type { Operation } from "../../base/log.js";
import { linesOf, matchAllGroups, matchGroups, type NonEmpty } from "../../base/parse.js";
import { run } from "../../base/run.js";
import { ZoneHost } from "../../zone/host.js";
import { execArguments } from "../../zone/runtime/runc.js";

export const familySchema = z.enum(["IPv4", "IPv6"]);
export type Family = z.infer<typeof familySchema>;

export const linkSchema = z.object({
  name: z.string(),
  mac: z.optional(z.string()),
  /** Those of its addresses that reach beyond the link. */
  families: z.array(familySchema),
  /** Such as `bridge` or `wireguard`. A network card has none. */
  kind: z.optional(z.string()),
});
export type Link = z.infer<typeof linkSchema>;

export interface Route {
  readonly family: Family;
  readonly link: string | undefined;
}

export interface Listener {
  readonly protocol: "tcp" | "udp";
  readonly address: string;
  readonly port: number;
  /** The system's service whose process has it, or `init.scope` for a socket unit. */
  readonly unit: string | undefined;
  readonly program: string | undefined;
}

/** A unit's properties, by the names that `systemctl show` gives them. */
export type Unit = Readonly<Partial<Record<string, string>> & { Id: string }>;

const ANSWER_MS = 60_000;
const SSH_SECONDS = 10;
const READ_GREETING = `exec 3<>"/dev/tcp/$0/$1" && read -r -t ${SSH_SECONDS} line <&3 && echo "$line"`;

const optionalText = z.optional(z.string());
const shownLink = z.object({
  ifname: z.string(),
  address: optionalText,
  operstate: optionalText,
  linkinfo: z.optional(z.object({ info_kind: optionalText })),
  addr_info: z.optional(
    z.array(z.object({ family: optionalText, scope: optionalText, tentative: z.optional(z.boolean()) })),
  ),
});
const shownRoute = z.object({ dev: optionalText, type: optionalText, flags: z.optional(z.array(z.string())) });

export class Probe {
  constructor(
    /** The system's init. */
    private readonly pid: number,
    /** The program and first arguments that reach its `systemctl`. */
    private readonly systemctl: NonEmpty<string>,
    private readonly operation: Operation,
  ) {}

  get root(): string {
    return `/proc/${this.pid}/root`;
  }

  /** A zone on the host's network has no links or routes to answer for. */
  get hasOwnNetwork(): boolean {
    return this.pid === 1 || linkOf(this.pid, "ns/net") !== linkOf(1, "ns/net");
  }

  /** Those that are up and have an address. */
  async links(): Promise<Link[]> {
    const shown = await this.#askIp(shownLink, "-details", "address");
    const links = shown.map(({ ifname, address, operstate, linkinfo, addr_info: addresses = [] }): Link => {
      const usable = addresses.filter(
        ({ scope, tentative }) => (scope === "global" || scope === "site") && !tentative && operstate !== "DOWN",
      );
      const families = new Set(usable.map(({ family }): Family => (family === "inet" ? "IPv4" : "IPv6")));
      return { name: ifname, mac: address, families: [...families], kind: linkinfo?.info_kind };
    });
    return links.filter(({ families }) => families.length > 0);
  }

  async defaultRoutes(): Promise<Route[]> {
    const routes: Route[] = [];
    for (const family of ["IPv4", "IPv6"] as const) {
      const shown = await this.#askIp(shownRoute, `-${family.slice(3)}`, "route", "show", "default");
      const usable = shown.filter(({ type, flags = [] }) => type === undefined && !flags.includes("linkdown"));
      routes.push(...usable.map(({ dev }) => ({ family, link: dev })));
    }
    return routes;
  }

  /** Without those of containers, which share the network but not the processes. */
  async listeners(): Promise<Listener[]> {
    const flags = ["--no-header", "--listening", "--numeric", "--tcp", "--udp", "--processes"];
    return linesOf(await this.#inNetwork("ss", ...flags)).flatMap((line): Listener[] => {
      const socket = matchGroups(line, /^(tcp|udp)\s+\S+\s+\d+\s+\d+\s+(\S+):(\d+)\s/, 3);
      const pids = matchAllGroups(line, /\bpid=(\d+)/g, 1).map(([pid]) => Number(pid));
      const own = pids.filter((pid) => linkOf(pid, "ns/pid") === linkOf(this.pid, "ns/pid"));
      if (!socket || (pids.length > 0 && own.length === 0)) return [];
      const [protocol, address, port] = socket;
      const holder = own.includes(this.pid) ? this.pid : own.at(-1);
      const unit = holder === this.pid ? "init.scope" : holder === undefined ? undefined : serviceOf(holder);
      const program = holder === undefined ? undefined : linkOf(holder, "exe")?.replace(/ \(deleted\)$/, "");
      const bare = address.replace(/%.*|[[\]]/g, "");
      return [{ protocol: protocol === "tcp" ? "tcp" : "udp", address: bare, port: Number(port), unit, program }];
    });
  }

  /** The loaded units that match, by name. */
  async units(patterns: readonly string[], properties: readonly string[]): Promise<Map<string, Unit>> {
    const text = await this.ask("show", `--property=${["Id", ...properties].join()}`, "--", ...patterns);
    const units = new Map<string, Unit>();
    for (const block of text.split("\n\n")) {
      const unit: Partial<Record<string, string>> = {};
      // A property with several values has a line for each.
      for (const [name, value] of matchAllGroups(block, /^(\w+)=(.+)$/gm, 2))
        unit[name] = [unit[name], value].join(" ").trim();
      const { Id } = unit;
      if (Id !== undefined) units.set(Id, { ...unit, Id });
    }
    return units;
  }

  async ask(...args: readonly string[]): Promise<string> {
    const [program, ...first] = this.systemctl;
    return this.#run(program, [...first, "--no-legend", "--plain", "--full", ...args]);
  }

  async answersSsh({ address, port }: Pick<Listener, "address" | "port">): Promise<boolean> {
    const host = { "0.0.0.0": "127.0.0.1", "*": "127.0.0.1", "::": "::1" }[address] ?? address;
    return (await this.#inNetwork("bash", "-c", READ_GREETING, host, String(port))).startsWith("SSH-");
  }

  async #askIp<T>(item: Schema<T>, ...args: readonly string[]): Promise<T[]> {
    const text = await this.#inNetwork("ip", "-json", ...args);
    return text === "" ? [] : parseJson(text, z.array(item), "the output of `ip`");
  }

  /** With the host's programs, which a zone may lack. */
  #inNetwork(command: string, ...args: readonly string[]): Promise<string> {
    return this.pid === 1
      ? this.#run(command, args)
      : this.#run("nsenter", [`--net=/proc/${this.pid}/ns/net`, command, ...args]);
  }

  /** No answer counts as nothing found: no zone may hold up its host. */
  async #run(command: string, args: readonly string[]): Promise<string> {
    const { log, signal } = this.operation;
    const result = await run(command, args, { log, signal: AbortSignal.timeout(ANSWER_MS), accept: "any" }).catch(
      () => undefined,
    );
    signal?.throwIfAborted();
    return result?.stdout ?? "";
  }
}

export function isOutside({ address }: Pick<Listener, "address">): boolean {
  return !/^(127\.|::1$|::ffff:127\.)/.test(address);
}

export function isSshServer({ program }: Listener): boolean {
  return program !== undefined && ["sshd", "dropbear"].includes(basename(program));
}

function serviceOf(pid: number): string | undefined {
  return readIfPresent(`/proc/${pid}/cgroup`)?.match(
    /^0::.*\/system\.slice\/(?:[^/\n]+\.slice\/)*([^/\n]+\.service)/m,
  )?.[1];
}

/** Nothing, for a process that has ended. */
function linkOf(pid: number, name: string): string | undefined {
  try {
    return readlinkSync(`/proc/${pid}/${name}`);
  } catch {
    return undefined;
  }
}

export function hostProbe(operation: Operation): Probe {
  return new Probe(1, ["systemctl"], operation);
}

/** For each running zone that boots with the host, by name. */
export async function zoneProbes(operation: Operation): Promise<Map<string, Probe>> {
  if (!existsSync("/etc/zones")) return new Map();
  await using host = await ZoneHost.open({ log: operation.log, signal: operation.signal });
  const probes = host.store.all().flatMap(({ config: { name, properties } }) => {
    const zone = properties.autoboot === "true" ? host.findActive(name) : undefined;
    if (zone?.state !== "running") return [];
    return [[name, new Probe(zone.init.pid, ["runc", ...execArguments(zone.id, ["systemctl"])], operation)] as const];
  });
  return new Map(probes);
}
