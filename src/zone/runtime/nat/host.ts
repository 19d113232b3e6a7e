// What NAT needs of the host, and what on the host would stand in its way.
import { readdirSync, statSync, writeFileSync } from "node:fs";
import { networkInterfaces } from "node:os";
import { join } from "node:path";
import * as z from "zod/mini";
import { GharialError, unlessMissing } from "../../../base/errors.js";
import { readIfPresent } from "../../../base/files.js";
import { tryParseJson } from "../../../base/json.js";
import type { Operation } from "../../../base/log.js";
import { findTool, run } from "../../../base/run.js";
import type { Tree } from "../../../base/tree.js";
import type { PublishedPort } from "../../config/ports.js";
import { hostInterfaces } from "../links.js";
import { LINK_PREFIX, TABLE, type Uplink } from "./ruleset.js";

/** Where systemd-networkd, ifupdown, netplan and NetworkManager are told of a bridge. */
const NETWORK_SETTINGS = [
  "/etc/systemd/network",
  "/etc/network",
  "/etc/network/interfaces.d",
  "/etc/netplan",
  "/etc/NetworkManager/system-connections",
];

const OPTIONAL_TEXT = z.optional(z.string());
const CHAIN = z.object({
  family: z.string(),
  table: z.string(),
  name: z.string(),
  hook: OPTIONAL_TEXT,
  policy: OPTIONAL_TEXT,
});
const CHAINS = z.object({ nftables: z.array(z.object({ chain: z.optional(CHAIN) })) });

type Chain = z.infer<typeof CHAIN>;

export function requireNft(): void {
  if (findTool("nft")) return;
  const message = "a zone behind NAT needs nft, which is not installed; run `sudo apt-get install nftables conntrack`";
  throw new GharialError("tool-missing", message);
}

/** A bridge that the host is meant to have is late or broken if it is missing, and NAT must not hide that. */
export function isConfiguredOnHost(bridge: string, host: Tree): boolean {
  const mention = new RegExp(`^[^#\\n]*\\b${bridge}\\b`, "m");
  return NETWORK_SETTINGS.some((folder) =>
    (unlessMissing(() => readdirSync(host.resolve(folder))) ?? [])
      .map((name) => host.resolve(join(folder, name)))
      .filter((file) => statSync(file, { throwIfNoEntry: false })?.isFile())
      .some((file) => readIfPresent(file)?.match(mention)),
  );
}

export async function natWarnings(ports: readonly PublishedPort[], operation: Operation): Promise<string[]> {
  const warnings = (await blockingChains(operation)).map(
    ({ family, table, name }) =>
      `the host's firewall drops what it forwards, in the chain ${family} ${table} ${name}; ` +
      `it must accept what comes from and goes to the interfaces ${LINK_PREFIX}*`,
  );
  if (ports.some(({ protocol }) => protocol === "udp") && !findTool("conntrack"))
    warnings.push("without the package conntrack, a UDP peer that kept sending while the zone was down stays cut off");
  return warnings;
}

/** A packet must pass every table, so no rule of ours can overrule these. */
async function blockingChains(operation: Operation): Promise<Chain[]> {
  const nft = async (...args: string[]): Promise<string> =>
    (await run("nft", args, { ...operation, accept: "any" })).stdout;
  const { nftables = [] } = tryParseJson(await nft("--json", "list", "chains"), CHAINS) ?? {};
  const blocking: Chain[] = [];
  for (const chain of nftables.flatMap((entry) => entry.chain ?? [])) {
    const { family, table, hook, policy } = chain;
    if (hook !== "forward" || policy !== "drop" || table === TABLE || !["ip", "inet"].includes(family)) continue;
    if (!(await nft("--terse", "list", "table", family, table)).includes(LINK_PREFIX)) blocking.push(chain);
  }
  return blocking;
}

/**
 * Replies reach a zone only if the host's interfaces forward. That is switched on for each interface, and never with
 * net.ipv4.ip_forward, which thus still tells whether the administrator, or Docker, wants the host to be a router.
 * Returns the interfaces that forward only for the zones. `ours` are those on which we have switched it on before.
 */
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
