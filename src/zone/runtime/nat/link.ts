// A zone behind NAT has a veth pair of its own, over which the host routes. With no bridge between them, one zone
// cannot answer for another.
import type { Operation } from "../../../base/log.js";
import { run } from "../../../base/run.js";
import { LOOPBACK } from "../../config/ports.js";
import type { NatLease } from "../record.js";
import { applyNat } from "./apply.js";
import { setLinkOption } from "./forwarding.js";
import { GATEWAY } from "./names.js";

/** Sets up the host's end of the pair, which is there and still down. */
export async function routeToZone(link: string, { address, ports }: NatLease, operation: Operation): Promise<void> {
  // Else the zone could announce itself as the host's router.
  setLinkOption("ipv6", link, "disable_ipv6", 1);
  await applyNat(operation);
  setLinkOption("ipv4", link, "route_localnet", Number(ports.some(({ hostAddress }) => hostAddress === LOOPBACK)));
  // With a wider scope it would count as an address of the host, which a trial waits for before it starts any zone.
  const input = `address add ${GATEWAY} peer ${address} scope link dev ${link}\nlink set dev ${link} up\n`;
  await run("ip", ["-batch", "-"], { ...operation, input });
}
