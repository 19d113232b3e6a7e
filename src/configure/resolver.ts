import type { Tree } from "../base/tree.js";
import type { Network } from "../manifest/schema/network.js";
import { formatUnit } from "./unit-file.js";

export const RESOLVED_FILE = "/etc/systemd/resolved.conf.d/50-gharial.conf";
const OPENRESOLV = "/etc/resolvconf.conf";

export function hasResolved(system: Tree): boolean {
  return system.exists("/usr/lib/systemd/systemd-resolved");
}

/** The manifest's name servers and domains, for whichever program writes `/etc/resolv.conf` in this system. */
export function resolverFiles(system: Tree, { dns, search }: Network): [path: string, text: string][] {
  if (dns.length + search.length === 0) return [];
  if (hasResolved(system)) {
    return [[RESOLVED_FILE, formatUnit([["Resolve", { DNS: dns, Domains: search }]])]];
  }
  const lines = [
    ...dns.map((address) => `nameserver ${address}`),
    ...(search.length > 0 ? [`search ${search.join(" ")}`] : []),
  ];
  const text = `${lines.join("\n")}\n`;
  if (system.exists("/etc/resolvconf/resolv.conf.d")) return [["/etc/resolvconf/resolv.conf.d/base", text]];
  const plain: [string, string] = ["/etc/resolv.conf", text];
  // openresolv writes that file again whenever an interface reports to it.
  const settings = system.read(OPENRESOLV)?.replace(/^(name_servers|search_domains)=.*\n/gm, "");
  if (settings === undefined) return [plain];
  return [plain, [OPENRESOLV, `${settings}name_servers="${dns.join(" ")}"\nsearch_domains="${search.join(" ")}"\n`]];
}
