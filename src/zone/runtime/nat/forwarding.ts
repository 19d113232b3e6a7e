// Replies reach a zone only if the host's interfaces forward. That is switched on for each interface, and never with
// net.ipv4.ip_forward: so that one still tells whether the administrator, or Docker, wants the host to be a router.
import { writeFileSync } from "node:fs";
import { networkInterfaces } from "node:os";
import { unlessMissing } from "../../../base/errors.js";
import { readIfPresent } from "../../../base/files.js";
import type { Operation } from "../../../base/log.js";
import { hostInterfaces } from "../links.js";
import { LINK_PREFIX, type Uplink } from "./ruleset.js";

/** The interfaces that do not forward but for the zones. `ours` are those on which we have switched it on before. */
export async function findUplinks(ours: readonly string[], operation: Operation): Promise<Uplink[]> {
  if (isRouter()) return [];
  return (await hostInterfaces(operation))
    .filter(({ ifname }) => ifname !== "lo" && !ifname.startsWith(LINK_PREFIX) && !/["\\*]/.test(ifname))
    .filter(({ ifname, addr_info }) => {
      const hasAddress = addr_info.some(({ family }) => family === "inet");
      return ours.includes(ifname) || (hasAddress && !forwards(ifname));
    })
    .map(({ ifname, linkinfo }) => ({ name: ifname, isBridge: linkinfo?.info_kind === "bridge" }));
}

export function isRouter(): boolean {
  return forwards("all");
}

/** Changes whenever `findUplinks` may have another answer, and starts no tool. */
export function forwardingFingerprint(): string {
  const names = ["all", ...Object.keys(networkInterfaces())];
  return names.map((name) => `${name}=${String(forwards(name))}`).join();
}

export function setForwarding(name: string, isOn: boolean): void {
  setLinkOption("ipv4", name, "forwarding", Number(isOn));
}

/** An interface that has gone, or a kernel without IPv6, is no failure. */
export function setLinkOption(family: "ipv4" | "ipv6", name: string, option: string, value: number): void {
  unlessMissing(() => writeFileSync(`/proc/sys/net/${family}/conf/${name}/${option}`, String(value), { flag: "r+" }));
}

function forwards(name: string): boolean {
  return Number(readIfPresent(`/proc/sys/net/ipv4/conf/${name}/forwarding`) ?? 0) !== 0;
}
