import fc from "fast-check";
import { expect, test } from "vitest";
import { formatExport } from "../../src/zone/config/format.js";
import { coversAddress, portsOf, portsOverlap } from "../../src/zone/config/ports.js";
import { configFromScript } from "../../src/zone/configure.js";

const NAT = "set ip-type=exclusive; add anet; set lower-link=nat; end";
const port = (settings: string) => `add port; ${settings.replace(/\S+/g, "set $&;")} end`;
const configure = (...commands: string[]) =>
  configFromScript("web", ["create; set zonepath=/zones/web", ...commands].join("\n"), "web.cfg");

test("ports are read with their defaults, and come back from an export", async () => {
  const config = await configure(
    NAT,
    port("host-port=8080 zone-port=80"),
    port("host-port=8080 host-address=127.0.0.1"),
    port("host-port=8000-8100 protocol=UDP"),
  );
  expect(portsOf(config)).toEqual([
    { protocol: "tcp", first: 8080, last: 8080, zonePort: 80 },
    { protocol: "tcp", first: 8080, last: 8080, zonePort: 8080, hostAddress: "127.0.0.1" },
    { protocol: "udp", first: 8000, last: 8100, zonePort: 8000 },
  ]);
  expect(portsOf(await configFromScript("web", formatExport(config).join("\n"), "export"))).toEqual(portsOf(config));
});

test.each([
  [[NAT, port("zone-port=80")], "needs host-port"],
  [[NAT, port("host-port=0")], "must be a port from 1 to 65535"],
  [[NAT, port("host-port=65536")], "must be a port from 1 to 65535"],
  [[NAT, port("host-port=90-80")], "must be a port from 1 to 65535"],
  [[NAT, port("host-port=80 protocol=sctp")], "must be tcp or udp"],
  [[NAT, port("host-port=80 host-address=::1")], "must be an IPv4 address"],
  [[NAT, port("host-port=80 host-address=0.0.0.0")], "must be an IPv4 address"],
  [[NAT, port("host-port=80-90 zone-port=80")], "takes no zone-port"],
  [[NAT, port("host-port=80-90"), port("host-port=85 host-address=192.0.2.1")], "overlaps the zone's port 80-90/tcp"],
  [[port("host-port=80")], "lower-link=nat"],
  [["set ip-type=exclusive; add anet; end", port("host-port=80")], "lower-link=nat"],
])("%j is refused at its line", async (commands, message) => {
  await expect(configure(...commands)).rejects.toMatchObject({
    message: expect.stringContaining(message),
    place: { file: "web.cfg", line: commands.length + 1 },
  });
});

test("two ports overlap just if some packet would match both", () => {
  const addresses = ["127.0.0.1", "192.0.2.1", "192.0.2.2"];
  const ports = fc
    .tuple(fc.constantFrom("tcp", "udp"), fc.constantFrom(undefined, ...addresses), fc.nat(5), fc.nat(3))
    .map(([protocol, hostAddress, first, more]) => ({ protocol, hostAddress, first, last: first + more, zonePort: 1 }));
  const packets = (one) =>
    addresses
      .filter((address) => coversAddress(one, address))
      .flatMap((address) =>
        Array.from({ length: one.last - one.first + 1 }, (_, step) => `${one.protocol} ${address} ${one.first + step}`),
      );
  fc.assert(
    fc.property(ports, ports, (a, b) => portsOverlap(a, b) === packets(a).some((one) => packets(b).includes(one))),
    { seed: 1, numRuns: 500 },
  );
});
