// The kernel decides on NAT at a flow's first packet. A UDP peer that keeps sending, as WireGuard does, would stay
// with what held while its zone was down, so such flows are forgotten.
import type { Operation } from "../../../base/log.js";
import { findTool, run } from "../../../base/run.js";
import { coversAddress } from "../../config/ports.js";
import { hostInterfaces } from "../ip.js";
import type { NatZone } from "./leases.js";
import { GATEWAY } from "./names.js";

const FLOW = /src=(\S+) dst=(\S+) sport=(\d+) dport=(\d+) .*src=(\S+) dst=(\S+) /;

/** Those that began while a rule was missing. */
export async function forgetUntranslatedFlows(zones: readonly NatZone[], operation: Operation): Promise<void> {
  if (!findTool("conntrack")) return;
  const addresses = (await hostInterfaces(operation)).flatMap(({ addr_info }) => addr_info.map(({ local }) => local));
  const local = new Set([GATEWAY, ...addresses]);
  const leased = new Set(zones.map(({ nat }) => nat.address));
  const ports = zones.flatMap(({ nat }) => nat.ports).filter(({ protocol }) => protocol === "udp");
  const filters = new Set<string>();
  for (const line of (await conntrack(["--dump", "--proto", "udp"], operation)).split("\n")) {
    const [, source = "", target = "", , number = "", answerer, answeredTo] = FLOW.exec(line) ?? [];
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

/** Those of a zone that has halted, whose ports may be another's next. */
export async function forgetFlowsOf(address: string, operation: Operation): Promise<void> {
  if (!findTool("conntrack")) return;
  for (const side of ["--orig-src", "--reply-src"]) await conntrack(["--delete", side, address], operation);
}

/** It fails if no flow matches. */
async function conntrack(args: readonly string[], operation: Operation): Promise<string> {
  return (await run("conntrack", args, { ...operation, accept: "any" })).stdout;
}
