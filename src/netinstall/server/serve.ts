import { networkInterfaces } from "node:os";
import { join } from "node:path";
import { GharialError, InterruptedError } from "../../base/errors.js";
import { tryLock } from "../../base/lock.js";
import type { Operation } from "../../base/log.js";
import { requireRoot } from "../../base/privilege.js";
import { didYouMean } from "../../base/suggest.js";
import type { Store } from "../store.js";
import { type DhcpOptions, type Lan, requireBootTools, startDnsmasq } from "./dnsmasq.js";
import { type Addresses, entryScript } from "./ipxe.js";
import { startWeb, type WebOptions } from "./web.js";

export const PORTS = { httpPort: 5555, httpsPort: 5556 };

export interface ServeOptions
  extends Operation,
    Partial<Pick<WebOptions, "httpPort" | "httpsPort">>,
    Partial<Pick<DhcpOptions, "mode" | "range" | "router" | "dns">> {
  /** The one interface that is served. */
  readonly device: string;
  readonly onReady?: (addresses: Addresses) => void;
}

/** Serves until `signal` aborts, or dnsmasq fails. */
export async function serve(store: Store, options: ServeOptions): Promise<void> {
  const { device, mode = "proxy", httpPort = PORTS.httpPort, httpsPort = PORTS.httpsPort, log, signal } = options;
  const lan = lanOf(device);
  requireRoot("serve DHCP and TFTP");
  requireBootTools();
  store.prepare();
  using lock = tryLock(store.secret(`serving-${device}`));
  if (!lock) throw new GharialError("busy", `another server has ${device} already`);
  const { dhcp } = store.read();
  await using web = await startWeb(store, {
    address: lan.address,
    publicAddress: dhcp.server,
    httpPort,
    httpsPort,
    log,
  });
  const settings = { ...options, ...lan, mode, range: options.range ?? dhcp.range };
  const dnsmasq = startDnsmasq(settings, join(store.folder, "boot", device), entryScript(web), { log, signal });
  options.onReady?.(web);
  await dnsmasq.result.catch((error: unknown) => {
    if (!(error instanceof InterruptedError)) throw error;
  });
}

export function lanOf(device: string): Lan {
  const interfaces = new Map(Object.entries(networkInterfaces()));
  const found = interfaces.get(device)?.find(({ family }) => family === "IPv4");
  if (found) return { device, address: found.address, netmask: found.netmask };
  throw new GharialError("no-interface", `there is no interface ${device} that is up and has an IPv4 address`, {
    hint: didYouMean(device, interfaces.keys()),
  });
}
