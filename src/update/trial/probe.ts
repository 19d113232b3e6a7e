// Looks at what a running system serves: the host, or a zone with a network of its own or the host's.
import { existsSync, readlinkSync } from "node:fs";
import { basename } from "node:path";
import { readIfPresent } from "../../base/files.js";
import type { Operation } from "../../base/log.js";
import { run } from "../../base/run.js";

export type Family = "IPv4" | "IPv6";

export interface Link {
  readonly name: string;
  readonly mac: string | undefined;
  /** Those of its addresses that reach beyond the link. */
  readonly families: readonly Family[];
  /** Such as `bridge` or `wireguard`. A network card has none. */
  readonly kind: string | undefined;
}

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
export type Unit = Readonly<Partial<Record<string, string>>>;

const ANSWER_MS = 60_000;
const SSH_SECONDS = 10;
const READ_GREETING = `exec 3<>"/dev/tcp/$0/$1" && read -r -t ${SSH_SECONDS} line <&3 && echo "$line"`;

export class Probe {
  constructor(
    /** The system's init. */
    private readonly pid: number,
    /** The program and first arguments that reach its `systemctl`. */
    private readonly systemctl: readonly [string, ...string[]],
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
    interface Shown {
      readonly ifname: string;
      readonly address?: string;
      readonly operstate: string;
      readonly linkinfo?: { readonly info_kind?: string };
      readonly addr_info?: readonly { readonly family: string; readonly scope: string; readonly tentative?: boolean }[];
    }
    const shown = JSON.parse((await this.#inNetwork("ip", "-json", "-details", "address")) || "[]") as Shown[];
    const links = shown.map(({ ifname, address, operstate, linkinfo, addr_info: addresses = [] }): Link => {
      const usable = addresses.filter(
        ({ scope, tentative }) => ["global", "site"].includes(scope) && !tentative && operstate !== "DOWN",
      );
      const families = new Set(usable.map(({ family }): Family => (family === "inet" ? "IPv4" : "IPv6")));
      return { name: ifname, mac: address, families: [...families], kind: linkinfo?.info_kind };
    });
    return links.filter(({ families }) => families.length > 0);
  }

  async defaultRoutes(): Promise<Route[]> {
    const routes: Route[] = [];
    for (const family of ["IPv4", "IPv6"] as const) {
      const text = await this.#inNetwork("ip", "-json", `-${family.slice(3)}`, "route", "show", "default");
      const shown = JSON.parse(text || "[]") as { dev?: string; type?: string; flags?: string[] }[];
      const usable = shown.filter(({ type, flags = [] }) => type === undefined && !flags.includes("linkdown"));
      routes.push(...usable.map(({ dev }) => ({ family, link: dev })));
    }
    return routes;
  }

  /** Without those of containers, which share the network but not the processes. */
  async listeners(): Promise<Listener[]> {
    const text = await this.#inNetwork(
      "ss",
      "--no-header",
      "--listening",
      "--numeric",
      "--tcp",
      "--udp",
      "--processes",
    );
    return text.split("\n").flatMap((line): Listener[] => {
      const [, protocol, address = "", port] = /^(tcp|udp)\s+\S+\s+\d+\s+\d+\s+(\S+):(\d+)\s/.exec(line) ?? [];
      const pids = [...line.matchAll(/\bpid=(\d+)/g)].map(([, pid]) => Number(pid));
      const own = pids.filter((pid) => linkOf(pid, "ns/pid") === linkOf(this.pid, "ns/pid"));
      if (protocol === undefined || (pids.length > 0 && own.length === 0)) return [];
      const holder = own.includes(this.pid) ? this.pid : own.at(-1);
      const groups = holder === undefined ? "" : (readIfPresent(`/proc/${holder}/cgroup`) ?? "");
      const group = /^0::(.*)/m.exec(groups)?.[1] ?? "";
      const unit =
        holder === this.pid ? "init.scope" : /.*\/system\.slice\/(?:[^/]+\.slice\/)*([^/]+\.service)/.exec(group)?.[1];
      const program = holder === undefined ? undefined : linkOf(holder, "exe")?.replace(/ \(deleted\)$/, "");
      const bare = address.replace(/%.*|[[\]]/g, "");
      return [{ protocol: protocol === "tcp" ? "tcp" : "udp", address: bare, port: Number(port), unit, program }];
    });
  }

  /** The loaded units that match, by name. */
  async units(patterns: readonly string[], properties: readonly string[]): Promise<Map<string, Unit>> {
    const text = await this.ask("show", `--property=${["Id", ...properties].join()}`, "--", ...patterns);
    const units = text.split("\n\n").map((block): Unit => {
      const unit: Record<string, string> = {};
      // A property with several values has a line for each.
      for (const [, name = "", value = ""] of block.matchAll(/^(\w+)=(.+)$/gm))
        unit[name] = `${unit[name] ?? ""} ${value}`.trim();
      return unit;
    });
    return new Map(units.flatMap((unit) => (unit.Id === undefined ? [] : [[unit.Id, unit] as const])));
  }

  async ask(...args: readonly string[]): Promise<string> {
    const [program, ...first] = this.systemctl;
    return this.#run(program, [...first, "--no-legend", "--plain", "--full", ...args]);
  }

  async answersSsh({ address, port }: Pick<Listener, "address" | "port">): Promise<boolean> {
    const host = { "0.0.0.0": "127.0.0.1", "*": "127.0.0.1", "::": "::1" }[address] ?? address;
    return (await this.#inNetwork("bash", "-c", READ_GREETING, host, String(port))).startsWith("SSH-");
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

export function isSshServer({ program = "" }: Listener): boolean {
  return ["sshd", "dropbear"].includes(basename(program));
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
  const { ZoneHost } = await import("../../zone/host.js");
  const { execArguments } = await import("../../zone/runtime/runc.js");
  await using host = await ZoneHost.open({ log: operation.log, signal: operation.signal });
  const probes = host.store.all().flatMap(({ config: { name, properties } }) => {
    const zone = properties.autoboot === "true" ? host.findActive(name) : undefined;
    if (zone?.state !== "running") return [];
    return [[name, new Probe(zone.init.pid, ["runc", ...execArguments(zone.id, ["systemctl"])], operation)] as const];
  });
  return new Map(probes);
}
