import { join } from "node:path";
import * as z from "zod/mini";
import { GharialError, InterruptedError } from "../../base/errors.js";
import { requireRoot } from "../../base/host.js";
import { parseJson } from "../../base/json.js";
import { tryLock } from "../../base/lock.js";
import type { Operation } from "../../base/log.js";
import { run } from "../../base/run.js";
import { didYouMean } from "../../base/suggest.js";
import type { Store } from "../store.js";
import { type DhcpOptions, type Lan, requireBootTools, startDnsmasq } from "./dnsmasq.js";
import { type Addresses, entryScript } from "./ipxe.js";
import { startWeb, type WebOptions } from "./web.js";

const PORTS = { httpPort: 5555, httpsPort: 5556 };

export interface ServeOptions
  extends Operation,
    Partial<Pick<WebOptions, "httpPort" | "httpsPort">>,
    Partial<Pick<DhcpOptions, "mode" | "range" | "router" | "dns">> {
  /** The one interface that is served. */
  readonly device: string;
  readonly onReady?: (addresses: Addresses) => void;
}

/** Serves until `signal` aborts, or dnsmasq ends. */
export async function serve(store: Store, options: ServeOptions): Promise<void> {
  const { device, mode = "proxy", httpPort = PORTS.httpPort, httpsPort = PORTS.httpsPort, log, signal } = options;
  requireRoot("serve DHCP and TFTP");
  requireBootTools();
  const lan = await lanOf(device, { log, signal });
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
  try {
    await dnsmasq.result;
  } catch (error) {
    if (error instanceof InterruptedError) return;
    throw error;
  }
  // Its status is 0 after a SIGTERM, whoever sent that.
  throw new GharialError("tool-failed", "dnsmasq was stopped, so no machine can boot from this server");
}

const LINKS = z.array(
  z.object({
    ifname: z.string(),
    flags: z.array(z.string()),
    addr_info: z.array(z.object({ family: z.string(), local: z.string(), prefixlen: z.number() })),
  }),
);

/** Node's own list leaves out an interface without a carrier, such as a bridge whose machines are all off. */
async function lanOf(device: string, operation: Operation): Promise<Lan> {
  const { stdout } = await run("ip", ["-json", "address"], operation);
  const links = parseJson(stdout, LINKS, "the output of `ip address`");
  const link = links.find(({ ifname, flags }) => ifname === device && flags.includes("UP"));
  const found = link?.addr_info.find(({ family }) => family === "inet");
  if (!found) {
    const others = links.map(({ ifname }) => ifname).filter((name) => name !== device);
    throw new GharialError("no-interface", `there is no interface ${device} that is up and has an IPv4 address`, {
      hint: didYouMean(device, others),
    });
  }
  const netmask = [0, 8, 16, 24]
    .map((bit) => 256 - 2 ** (8 - Math.min(8, Math.max(0, found.prefixlen - bit))))
    .join(".");
  return { device, address: found.local, netmask };
}
