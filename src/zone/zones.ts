import type { Socket } from "node:net";
import { GLOBAL_ZONE, isExclusive, OWN_BRAND, settingOf, type ZoneConfig, zonepathOf } from "./config/model.js";
import type { PublishedPort } from "./config/ports.js";
import { ConfigSession, runScript } from "./configure.js";
import { parseDetached } from "./detached.js";
import { type HostOptions, ZoneHost, type ZoneState } from "./host.js";
import type { ZoneInstallOptions } from "./install.js";
import { cloneZone, markIncomplete, moveZone, uninstallZone, type ZoneCloneOptions } from "./lifecycle.js";
import { type AttachOptions, attachZone, detachZone, dryRunAttach } from "./migrate.js";
import { checkHealth, failedUnits } from "./runtime/health.js";
import { askDaemon, type Request } from "./runtime/protocol.js";
import type { ActiveZone } from "./runtime/record.js";
import { type Verdict, verify } from "./verify.js";

export interface Zone {
  /** While it is ready or running. */
  readonly id: number | null;
  readonly name: string;
  readonly state: ZoneState;
  readonly zonepath: string;
  /** From its install on. */
  readonly uuid: string | null;
  readonly brand: string;
  readonly ipType: "shared" | "exclusive";
  readonly autoboot: boolean;
  /** While it is ready or running behind NAT: its address, and the ports of the host that lead to it. */
  readonly nat?: { readonly address: string; readonly ports: readonly PublishedPort[] };
}

/** The host itself, as `zoneadm list` shows it. */
export const GLOBAL: Zone = {
  id: 0,
  name: GLOBAL_ZONE,
  state: "running",
  zonepath: "/",
  uuid: null,
  brand: OWN_BRAND,
  ipType: "shared",
  autoboot: false,
};

/** The zones of one host. */
export class Zones implements AsyncDisposable {
  readonly #host: ZoneHost;

  private constructor(host: ZoneHost) {
    this.#host = host;
  }

  static async open(options: HostOptions = {}): Promise<Zones> {
    return new Zones(await ZoneHost.open(options));
  }

  /** In the order of their names, and without the global zone. */
  list(): Zone[] {
    const active = new Map(this.#host.active().map((zone) => [zone.name, zone]));
    return this.#host.store.all().map(({ config, installation }) => ({
      id: active.get(config.name)?.id ?? null,
      name: config.name,
      state: active.get(config.name)?.state ?? installation?.state ?? "configured",
      zonepath: zonepathOf(config),
      uuid: installation?.uuid ?? null,
      brand: settingOf(config, "brand") ?? OWN_BRAND,
      ipType: isExclusive(config) ? "exclusive" : "shared",
      autoboot: settingOf(config, "autoboot") === "true",
      ...natOf(active.get(config.name)),
    }));
  }

  config(name: string): ZoneConfig {
    return this.#host.store.get(name).config;
  }

  /** Runs zonecfg's commands, and returns what they print. If one fails, nothing is stored. */
  async configure(name: string, script: string): Promise<string[]> {
    const session = new ConfigSession(this.#host, name);
    const lines: string[] = [];
    await runScript(session.editor, script, "script", (line) => lines.push(line));
    await session.save();
    return lines;
  }

  async verify(name: string): Promise<Verdict> {
    return await verify(this.#host, this.#host.store.get(name));
  }

  async install(name: string, options: ZoneInstallOptions = {}): Promise<void> {
    // Only an install needs the libraries that read manifests, and they take long to load.
    await (await import("./install.js")).installZone(this.#host, name, options);
  }

  async clone(name: string, source: string, options: ZoneCloneOptions = {}): Promise<void> {
    await cloneZone(this.#host, name, source, options);
  }

  async uninstall(name: string): Promise<void> {
    await uninstallZone(this.#host, name);
  }

  async markIncomplete(name: string): Promise<void> {
    await markIncomplete(this.#host, name);
  }

  async move(name: string, zonepath: string): Promise<void> {
    await moveZone(this.#host, name, zonepath);
  }

  /** Returns the description that `dryRunAttach` takes. */
  async detach(name: string, { dryRun = false }: { readonly dryRun?: boolean } = {}): Promise<string> {
    return await detachZone(this.#host, name, dryRun);
  }

  async attach(name: string, options: AttachOptions = {}): Promise<void> {
    await attachZone(this.#host, name, options);
  }

  /** `file` is for messages. */
  async dryRunAttach(description: string, file: string = "description"): Promise<Verdict> {
    return await dryRunAttach(this.#host, parseDetached(description, file));
  }

  /** @deprecated The name that `dryRunAttach` had in 0.1.0. */
  rehearseAttach(description: string, file?: string): Promise<Verdict> {
    return this.dryRunAttach(description, file);
  }

  ready(zone: string): Promise<void> {
    return this.#change({ action: "ready", zone });
  }

  /** Returns when its init has started. */
  boot(zone: string, bootOptions: readonly string[] = []): Promise<void> {
    return this.#change({ action: "boot", zone, bootOptions });
  }

  halt(zone: string): Promise<void> {
    return this.#change({ action: "halt", zone });
  }

  /** A halt, and then a boot. */
  reboot(zone: string, bootOptions: readonly string[] = []): Promise<void> {
    return this.#change({ action: "reboot", zone, bootOptions });
  }

  shutdown(zone: string, options: Pick<Request, "restart" | "bootOptions"> = {}): Promise<void> {
    return this.#change({ ...options, action: "shutdown", zone });
  }

  /** Waits until a running zone has reached its `boot-complete.target`, and throws if it cannot. */
  async checkHealth(name: string): Promise<void> {
    await checkHealth(this.#host, name);
  }

  async failedUnits(name: string): Promise<string[]> {
    return await failedUnits(this.#host, name);
  }

  /** What is written to the socket is typed. `size` is rows and columns. */
  async console(zone: string, size?: Request["size"]): Promise<Socket> {
    return await askDaemon(this.#host, { action: "console", zone, size });
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#host[Symbol.asyncDispose]();
  }

  async #change(request: Request): Promise<void> {
    (await askDaemon(this.#host, request)).destroy();
  }
}

function natOf(zone: ActiveZone | undefined): Pick<Zone, "nat"> {
  return zone?.nat ? { nat: { address: zone.nat.address, ports: zone.nat.ports } } : {};
}
