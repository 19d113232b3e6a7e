// Brings the host's rules and forwarding in line with the zones that are behind NAT now.
import { unlinkSync } from "node:fs";
import { join } from "node:path";
import * as z from "zod/mini";
import { describeError } from "../../../base/errors.js";
import { readIfPresent, removeFile, writeFileAtomic } from "../../../base/files.js";
import { isJsonObject, parseJson } from "../../../base/json.js";
import type { Operation } from "../../../base/log.js";
import { matchAllGroups } from "../../../base/parse.js";
import { findTool, run, type RunningTool, start } from "../../../base/run.js";
import { coversAddress, LOOPBACK } from "../../config/ports.js";
import { hostInterfaces } from "../links.js";
import { isAlive, type NatLease, type NatZone, RUNTIME_FOLDER } from "../record.js";
import { findUplinks, forwardingFingerprint, isRouter, setForwarding, setLinkOption } from "./host.js";
import { lockNat, natZones, thisNetwork } from "./leases.js";
import { formatRuleset, GATEWAY, hostLinkOf, REMOVE_TABLE, TABLE } from "./ruleset.js";

interface Applied {
  /** The interfaces on which we have switched forwarding on. */
  readonly uplinks: readonly string[];
  /** What we last gave nft, and how it then listed the table. */
  readonly script?: string;
  readonly listing?: string;
}

/** It changes nothing if all is in place, so it can be called at any time. */
export async function applyNat(operation: Operation): Promise<void> {
  using _lock = await lockNat(operation);
  const file = join(RUNTIME_FOLDER, `nat-${thisNetwork()}.json`);
  // The host's firewall can include this one, and its reload then leaves no moment without our table.
  const scriptFile = join(RUNTIME_FOLDER, `nat-${thisNetwork()}.nft`);
  const text = readIfPresent(file);
  const before = text === undefined ? undefined : parseJson(text, z.custom<Applied>(isJsonObject), file);
  const note = (applied: Applied): void => writeFileAtomic(file, JSON.stringify(applied), { sync: false });
  const zones = natZones().filter(isAlive);
  if (zones.length === 0) {
    if (!before) return;
    removeFile(scriptFile);
    for (const name of isRouter() ? [] : before.uplinks) setForwarding(name, false);
    await run("nft", ["--file", "-"], { ...operation, input: REMOVE_TABLE });
    unlinkSync(file);
    return;
  }

  const [uplinks, listing] = await Promise.all([findUplinks(before?.uplinks ?? [], operation), listTable(operation)]);
  const names = uplinks.map(({ name }) => name);
  const script = formatRuleset(zones, uplinks);
  const isInPlace = listing !== "" && listing === before?.listing && script === before.script;
  if (!isInPlace) {
    note({ uplinks: names });
    writeFileAtomic(scriptFile, script, { sync: false });
    await run("nft", ["--file", "-"], { ...operation, input: script });
    note({ uplinks: names, script, listing: await listTable(operation) });
  }
  // Only now, since the table is what keeps these from forwarding for anyone else.
  for (const name of [...names, ...zones.map(({ id }) => hostLinkOf(id))]) setForwarding(name, true);
  if (!isInPlace) await forgetUntranslatedFlows(zones, operation);
}

/** Empty, if the table is missing. */
async function listTable(operation: Operation): Promise<string> {
  return (await run("nft", ["list", "table", "ip", TABLE], { ...operation, accept: "any" })).stdout;
}

/**
 * A zone behind NAT has a veth pair of its own, over which the host routes. With no bridge between them, one zone
 * cannot answer for another. This sets up the host's end of the pair, which is there and still down.
 */
export async function routeToZone(link: string, { address, ports }: NatLease, operation: Operation): Promise<void> {
  // Else the zone could announce itself as the host's router.
  setLinkOption("ipv6", link, "disable_ipv6", 1);
  await applyNat(operation);
  setLinkOption("ipv4", link, "route_localnet", Number(ports.some(({ hostAddress }) => hostAddress === LOOPBACK)));
  // With a wider scope it would count as an address of the host, which a trial waits for before it starts any zone.
  const input = `address add ${GATEWAY} peer ${address} scope link dev ${link}\nlink set dev ${link} up\n`;
  await run("ip", ["-batch", "-"], { ...operation, input });
}

const FLOW = /src=(\S+) dst=(\S+) sport=\d+ dport=(\d+) .*src=(\S+) dst=(\S+) /g;

/**
 * The kernel decides on NAT at a flow's first packet. A UDP peer that keeps sending, as WireGuard does, would stay
 * with what held while its zone was down. So the flows that began while a rule was missing are forgotten.
 */
async function forgetUntranslatedFlows(zones: readonly NatZone[], operation: Operation): Promise<void> {
  if (!findTool("conntrack")) return;
  const addresses = (await hostInterfaces(operation)).flatMap(({ addr_info }) => addr_info.map(({ local }) => local));
  const local = new Set([GATEWAY, ...addresses]);
  const leased = new Set(zones.map(({ nat }) => nat.address));
  const ports = zones.flatMap(({ nat }) => nat.ports).filter(({ protocol }) => protocol === "udp");
  const filters = new Set<string>();
  const flows = matchAllGroups(await conntrack(["--dump", "--proto", "udp"], operation), FLOW, 5);
  for (const [source, target, number, answerer, answeredTo] of flows) {
    if (target !== answerer || source !== answeredTo) continue;
    const isPublished = ports.some(
      (port) => port.first <= Number(number) && Number(number) <= port.last && coversAddress(port, target),
    );
    if (local.has(target) && isPublished) filters.add(`--orig-dst ${target} --reply-src ${target} --dport ${number}`);
    if (leased.has(source) && !local.has(target) && !leased.has(target))
      filters.add(`--orig-src ${source} --reply-dst ${source}`);
  }
  for (const filter of filters) await conntrack(["--delete", "--proto", "udp", ...filter.split(" ")], operation);
}

/** Forgets the flows of a zone that has halted, whose ports may be another's next. */
export async function forgetFlowsOf(address: string, operation: Operation): Promise<void> {
  if (!findTool("conntrack")) return;
  for (const side of ["--orig-src", "--reply-src"]) await conntrack(["--delete", side, address], operation);
}

/** Any status will do, since conntrack fails if no flow matches. */
async function conntrack(args: readonly string[], operation: Operation): Promise<string> {
  return (await run("conntrack", args, { ...operation, accept: "any" })).stdout;
}

/** `nft monitor` does not say when it has begun to listen, so the table is checked soon after, and then now and then. */
const FIRST_CHECK_MS = 1000;
const LATER_CHECKS_MS = 60_000;

/**
 * Puts our table back when a reload of the host's firewall has flushed it. A table with the flag `owner` would be
 * spared, but a ruleset saved with `nft list ruleset` could then not be loaded, and the table would end with the daemon.
 */
export class NatWatch implements AsyncDisposable {
  #monitor: RunningTool | undefined;
  #fingerprint = "";
  #nextCheck = 0;
  #repairs = Promise.resolve();
  #isRepairWaiting = false;

  constructor(private readonly operation: Operation) {}

  /** The daemon calls this at each of its rounds. `isNeeded` says whether any of its zones is behind NAT. */
  check(isNeeded: boolean): void {
    if (!isNeeded || !findTool("nft")) {
      this.#monitor?.kill();
      return;
    }
    if (!this.#monitor) this.#startMonitor();
    const fingerprint = forwardingFingerprint();
    const isDue = performance.now() >= this.#nextCheck;
    if (isDue) this.#nextCheck = performance.now() + LATER_CHECKS_MS;
    if (isDue || fingerprint !== this.#fingerprint) this.#repair();
    this.#fingerprint = fingerprint;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#monitor?.kill();
    await this.#repairs;
  }

  #startMonitor(): void {
    const onLine = (line: string): void => {
      if (line.includes(` ip ${TABLE}`)) this.#repair();
    };
    const onEnd = (): void => {
      this.#monitor = undefined;
    };
    // It has no log, since it repeats every change that anyone makes.
    this.#monitor = start("nft", ["monitor"], { onLine, accept: "any" });
    this.#monitor.result.then(onEnd, onEnd);
    this.#nextCheck = performance.now() + FIRST_CHECK_MS;
    this.#repair();
  }

  /** One reload is many lines, and needs one repair after the last of them. */
  #repair(): void {
    if (this.#isRepairWaiting) return;
    this.#isRepairWaiting = true;
    this.#repairs = this.#repairs.then(async () => {
      this.#isRepairWaiting = false;
      await applyNat(this.operation).catch((error: unknown) => {
        this.operation.log?.warning(`cannot restore the zones' NAT: ${describeError(error)}`);
      });
    });
  }
}
