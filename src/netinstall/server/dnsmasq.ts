// DHCP and TFTP are dnsmasq's work, and the boot loader is iPXE.
import { chmodSync, chownSync, copyFileSync, existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { GharialError, InputError } from "../../base/errors.js";
import { makeFolders } from "../../base/files.js";
import type { Operation } from "../../base/log.js";
import { findTool, type RunningTool, start } from "../../base/run.js";
import { SERVICE_ARCHITECTURE, toNumber } from "../facts.js";
import type { DhcpSettings } from "../model.js";

/** `proxy` adds only the boot file to another server's offers, and `off` leaves even that to it. */
export const DHCP_MODES = ["proxy", "full", "off"] as const;

export interface Lan {
  readonly device: string;
  readonly address: string;
  readonly netmask: string;
}

export interface DhcpOptions extends Lan, Pick<DhcpSettings, "range"> {
  readonly mode: (typeof DHCP_MODES)[number];
  readonly router?: string;
  readonly dns?: string;
}

const IPXE_FOLDER = "/usr/lib/ipxe";
const SCRIPT = "boot.ipxe";
const { loaders: LOADERS, clients: CLIENTS } = SERVICE_ARCHITECTURE.pxe;
const NOBODY = 65534;
const CAPABILITIES = "-all,+net_bind_service,+net_admin,+net_raw";

export function requireBootTools(): void {
  const hasLoaders = Object.values(LOADERS).every((name) => existsSync(join(IPXE_FOLDER, name)));
  if (hasLoaders && findTool("dnsmasq") && findTool("ip")) return;
  throw new GharialError("tool-missing", "serving needs dnsmasq, ip and iPXE", {
    hint: "Run `sudo apt-get install dnsmasq-base iproute2 ipxe`.",
  });
}

/** Paths start from its own folder, since it may have no right to those above. It takes a relative `tftp-root` from `/`. */
function dnsmasqSettings(options: DhcpOptions): string[] {
  const { device, mode } = options;
  return [
    ...["port=0", `interface=${device}`, "except-interface=lo", "bind-interfaces", "log-facility=-"],
    ...["enable-tftp", "tftp-root=/proc/self/cwd/tftp", "tftp-max=500"],
    ...(mode === "off" ? [] : ["dhcp-userclass=set:ipxe,iPXE"]),
    ...(mode === "proxy" ? proxySettings(options) : mode === "full" ? fullSettings(options) : []),
  ];
}

/** UEFI takes a proxy's offer only if exactly one service fits it. */
function proxySettings({ address, netmask }: Lan): string[] {
  const services = CLIENTS.flatMap(({ name, firmware }) => [
    `pxe-service=tag:!ipxe,${name},Gharial,${LOADERS[firmware]}`,
    `pxe-service=tag:ipxe,${name},Gharial,${SCRIPT}`,
  ]);
  return [`dhcp-range=${address},proxy,${netmask}`, "leasefile-ro", "pxe-prompt=Gharial,0", ...services];
}

function fullSettings({ address, netmask, range, router, dns }: DhcpOptions): string[] {
  if (!range) throw new InputError("usage", "full DHCP needs addresses", { hint: "Give --range FIRST-LAST." });
  const networkOf = (one: string): number => toNumber(one) & toNumber(netmask);
  if (range.some((end) => networkOf(end) !== networkOf(address))) {
    throw new InputError("usage", `the addresses ${range.join("-")} are not in the network of ${address}/${netmask}`);
  }
  return [
    ...[`dhcp-range=${range.join()},${netmask},1h`, "dhcp-leasefile=leases", "dhcp-lease-max=65000"],
    ...[
      ["option:router", router],
      ["option:dns-server", dns],
    ].map((parts) => `dhcp-option=${parts.filter(Boolean).join()}`),
    ...loaderLines(""),
  ];
}

function loaderLines(server: string): string[] {
  return [
    ...CLIENTS.filter(({ firmware }) => firmware === "uefi").map(
      ({ number }) => `dhcp-match=set:uefi,option:client-arch,${number}`,
    ),
    `dhcp-boot=tag:!ipxe,tag:!uefi,${LOADERS.bios}${server}`,
    `dhcp-boot=tag:!ipxe,tag:uefi,${LOADERS.uefi}${server}`,
    `dhcp-boot=tag:ipxe,${SCRIPT}${server}`,
  ];
}

/** What a site's own DHCP server needs to send machines here. */
export function linesForOtherServers(address: string): string[] {
  const kea = (name: string, test: string, file: string): string =>
    `  { "name": "gharial-${name}", "test": "${test}", "next-server": "${address}", "boot-file-name": "${file}" }`;
  const isIpxe = "option[77].hex == 'iPXE'";
  return [
    ...["# dnsmasq", "dhcp-userclass=set:ipxe,iPXE", ...loaderLines(`,,${address}`), ""],
    ...["# ISC dhcpd", "option client-arch code 93 = unsigned integer 16;", `next-server ${address};`],
    `if exists user-class and option user-class = "iPXE" { filename "${SCRIPT}"; }`,
    ...[`elsif option client-arch = 00:00 { filename "${LOADERS.bios}"; }`, `else { filename "${LOADERS.uefi}"; }`, ""],
    ...[
      "# Kea",
      '"client-classes": [',
      `${kea("ipxe", isIpxe, SCRIPT)},`,
      `${kea("bios", "option[93].hex == 0x0000", LOADERS.bios)},`,
    ],
    ...[kea("uefi", "option[93].exists", LOADERS.uefi), "]"],
  ];
}

/** `folder` is kept from run to run, for the leases. It has no privilege but over the network, and ends with us. */
export function startDnsmasq(
  options: DhcpOptions,
  folder: string,
  entryScript: string,
  { log, signal }: Operation,
): RunningTool {
  const settings = dnsmasqSettings(options);
  makeFolders(join(folder, "tftp"));
  chmodSync(folder, 0o755);
  for (const name of Object.values(LOADERS)) copyFileSync(join(IPXE_FOLDER, name), join(folder, "tftp", name));
  writeFileSync(join(folder, "tftp", SCRIPT), entryScript);
  writeFileSync(join(folder, "dnsmasq.conf"), `${settings.join("\n")}\n`);
  writeFileSync(join(folder, "leases"), "", { flag: "a" });
  chownSync(join(folder, "leases"), NOBODY, NOBODY);
  const identity = [`--reuid=${NOBODY}`, `--regid=${NOBODY}`, "--clear-groups"];
  const capabilities = [`--inh-caps=${CAPABILITIES}`, `--ambient-caps=${CAPABILITIES}`];
  const wrapper = ["setpriv", ...identity, ...capabilities, "--pdeathsig=KILL", "--"];
  return start("dnsmasq", ["--no-daemon", "--conf-file=dnsmasq.conf"], { log, signal, wrapper, cwd: folder });
}
