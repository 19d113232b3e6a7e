import { constants } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import { describeError, GharialError } from "../../base/errors.js";
import type { Operation } from "../../base/log.js";
import { nativeFunction } from "../../base/native.js";
import { textOf } from "../config/model.js";
import { ZoneHost } from "../host.js";
import { serveBeadm } from "./beadm-service.js";
import { readBootOptions } from "./boot-options.js";
import { ZoneConsole } from "./console.js";
import { makeReady, signalInit, startInit, tearDown } from "./instance.js";
import type { Request } from "./protocol.js";
import { type ActiveZone, isAlive, readRecord, writeRecord } from "./record.js";

const waitpid = nativeFunction("int waitpid(int pid, void *status, int options)");
const NO_HANG = 1;
/** SIGRTMIN+4, which asks systemd to power off. */
const POWER_OFF = 38;
const SHUTDOWN_SECONDS = 120;
const POLL_MS = 20;
const ASK_AGAIN_MS = 1000;

/** One run of a zone, from ready to its end. */
interface Run {
  readonly zone: ActiveZone;
  readonly service: Disposable;
  /** We have asked it to stop, so it must not boot again by itself. */
  isStopping: boolean;
}

/** Takes one zone through its states, one change at a time. */
export class Supervisor implements Disposable {
  readonly console = new ZoneConsole();
  #run: Run | undefined;
  #queue: Promise<unknown> = Promise.resolve();
  #jobs = 0;

  constructor(
    private readonly name: string,
    private readonly pool: string | undefined,
    private readonly operation: Operation,
  ) {}

  get isIdle(): boolean {
    return !this.#run && this.#jobs === 0 && !this.console.isWatched;
  }

  get isBehindNat(): boolean {
    return this.#run?.zone.nat !== undefined;
  }

  /** Takes charge of a zone that an earlier daemon started, or of what is left of it. */
  adopt(zone: ActiveZone): void {
    this.#run = { zone, service: serveBeadm(zone, this.pool), isStopping: false };
  }

  async handle({ action, bootOptions = [], restart }: Request, operation: Operation): Promise<void> {
    readBootOptions(bootOptions);
    if (action === "shutdown") await this.#shutDown(operation);
    await this.#exclusively(operation, async (host) => {
      if (action === "halt") host.inState(this.name, "halt", "installed", "ready", "running", "shutting_down");
      if (action === "reboot") host.inState(this.name, "reboot", "running", "shutting_down");
      if (action === "console")
        host.inState(this.name, "open its console", "installed", "ready", "running", "shutting_down");
      if (action === "halt" || action === "reboot" || action === "shutdown") await this.#clear();
      if (action === "ready") await this.#ready(host, []);
      if (action === "boot" || action === "reboot" || restart) await this.#boot(host, bootOptions);
    });
  }

  /** Notices that the zone has ended. The kernel reports a reboot from inside as init's death by SIGHUP. */
  check(): void {
    const run = this.#run;
    if (!run || this.#jobs > 0 || isAlive(run.zone)) return;
    const isReboot = reap(run.zone) === constants.signals.SIGHUP && !run.isStopping;
    const follow = async (host: ZoneHost): Promise<void> => {
      await this.#clear();
      if (isReboot) await this.#boot(host, []);
    };
    this.#exclusively(this.operation, follow, true).catch((error: unknown) => {
      this.#forget();
      this.console.notice(describeError(error));
      this.operation.log?.warning(`zone '${this.name}': ${describeError(error)}`);
    });
  }

  /** For when the host shuts down: as `autoshutdown` says, and by force if that takes too long. */
  async stop(): Promise<void> {
    await this.#queue;
    if (!this.#run) return;
    await using host = await ZoneHost.open({ pool: this.pool });
    const config = host.store.find(this.name)?.config;
    if (!config || textOf(config, "autoshutdown") !== "halt")
      await this.#shutDown(this.operation).catch(() => undefined);
    await this.#exclusively(this.operation, () => this.#clear(), true);
  }

  [Symbol.dispose](): void {
    this.#forget();
    this.console[Symbol.dispose]();
  }

  async #ready(host: ZoneHost, bootOptions: readonly string[]): Promise<ActiveZone> {
    const stored = host.inState(this.name, "make it ready", "installed");
    await this.#clear();
    const zone = await makeReady(host, stored, this.console.terminal, bootOptions);
    this.adopt(zone);
    return zone;
  }

  async #boot(host: ZoneHost, bootOptions: readonly string[]): Promise<void> {
    host.inState(this.name, "boot", "installed", "ready");
    // The arguments of init were fixed when the zone was made ready.
    if (bootOptions.length > 0) await this.#clear();
    const zone = host.findActive(this.name) ?? (await this.#ready(host, bootOptions));
    this.console.notice("Zone booting up");
    await startInit(zone, host.operation);
  }

  /** It waits without the lock, so that a halt can cut it short. */
  async #shutDown(operation: Operation): Promise<void> {
    const zone = await this.#exclusively(operation, (host) => {
      host.inState(this.name, "shut down", "running", "shutting_down");
      const active = host.findActive(this.name);
      if (this.#run) this.#run.isStopping = true;
      if (active) writeRecord({ ...active, state: "shutting_down" });
      return Promise.resolve(active);
    });
    for (let waited = 0; zone && isAlive(zone); waited += POLL_MS) {
      if (waited >= SHUTDOWN_SECONDS * 1000) {
        throw new GharialError("timeout", `it has not shut down within ${SHUTDOWN_SECONDS} seconds`, {
          hint: "`halt` ends it at once.",
        });
      }
      // An init that has only just started does not listen yet.
      if (waited % ASK_AGAIN_MS === 0) signalInit(zone, POWER_OFF);
      await sleep(POLL_MS);
    }
  }

  async #clear(): Promise<void> {
    const zone = this.#run?.zone;
    if (!zone) return;
    this.#forget();
    // Another command may have cleared it away, and its id may be another zone's by now.
    if (readRecord(zone.id)?.init?.pid === zone.init.pid) await tearDown(zone.id, this.operation);
    reap(zone);
    this.console.notice("Zone halted");
  }

  #forget(): void {
    this.#run?.service[Symbol.dispose]();
    this.#run = undefined;
  }

  #exclusively<T>(operation: Operation, work: (host: ZoneHost) => Promise<T>, wait: boolean = false): Promise<T> {
    this.#jobs++;
    const result = this.#queue.then(async () => {
      await using host = await ZoneHost.open({ ...operation, pool: this.pool });
      using _lock = await host.lock(this.name, { wait });
      return await work(host);
    });
    this.#queue = result.catch(() => undefined).then(() => this.#jobs--);
    return result;
  }
}

/** Returns the status as `waitpid` has it, if the zone's init was our child. */
function reap({ init }: ActiveZone): number | undefined {
  const status = Buffer.alloc(4);
  return waitpid(init.pid, status, NO_HANG) === init.pid ? status.readInt32LE() : undefined;
}
