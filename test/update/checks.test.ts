// The trial's checks of addresses and routes, on real links in a network of the test's own.
import { beforeEach, expect, onTestFinished, test } from "vitest";
import { CHECK_NAMES } from "../../src/update/settings.js";
import { Checks } from "../../src/update/trial/checks.js";
import { Probe } from "../../src/update/trial/probe.js";
import { observe } from "../../src/update/trial/record.js";
import { skipUnlessRoot } from "../support/commands.js";
import { standInNetwork } from "../support/network.js";

beforeEach(skipUnlessRoot);

const OFFLINE = "ip link add uplink type veth peer name switch; ip link set uplink up; ip link set switch up";
const ONLINE = `${OFFLINE}
  ip address add 192.0.2.2/24 dev uplink
  ip address add 2001:db8::2/64 dev uplink nodad
  ip route add default via 192.0.2.1
  until ip link show uplink | grep -q 'state UP'; do sleep 0.1; done`;

async function machineWith(setup: string) {
  const network = await standInNetwork(setup);
  onTestFinished(() => void network[Symbol.dispose]());
  const probe = new Probe(Number(/\d+/.exec(network.wrapper[1])?.[0]), ["true"], {});
  return { sh: network.sh, probe, before: await observe(probe) };
}

test.each([
  ["true", []],
  ["ip address add 192.0.2.3/32 dev uplink", []],
  ["ip route delete default", [{ check: "route", reason: "there is no default IPv4 route" }]],
  ["ip route replace unreachable default", [{ check: "route", reason: "there is no default IPv4 route" }]],
  ["ip address delete 2001:db8::2/64 dev uplink", [{ check: "addresses", reason: "uplink has no IPv6 address" }]],
  ["ip link set uplink down", [{ check: "addresses" }, { check: "route" }]],
])("the complaints after `%s`", async (change, complaints) => {
  const { sh, probe, before } = await machineWith(ONLINE);
  sh(change);
  expect(await new Checks(probe, before, CHECK_NAMES, 0).network(true)).toMatchObject(complaints);
});

test("a check that is switched off has no complaint", async () => {
  const { sh, probe, before } = await machineWith(ONLINE);
  sh("ip link set uplink down");
  expect(await new Checks(probe, before, ["route"], 0).network(false)).toMatchObject([{ check: "route" }]);
  expect(await new Checks(probe, before, ["addresses"], 0).network(false)).toMatchObject([{ check: "addresses" }]);
});

test("a machine that was offline may stay so", async () => {
  const { probe, before } = await machineWith(OFFLINE);
  expect(await new Checks(probe, before, CHECK_NAMES, 0).network(false)).toEqual([]);
});

test("a network card is known by its hardware address, under any name", async () => {
  const { probe, before } = await machineWith(ONLINE);
  const asCard = (mac?: string) => ({
    ...before,
    links: before.links.map((link) => ({ ...link, name: "eth0", kind: undefined, mac: mac ?? link.mac })),
  });
  expect(await new Checks(probe, asCard(), CHECK_NAMES, 0).network(false)).toEqual([]);
  expect(await new Checks(probe, asCard("02:00:00:00:00:01"), CHECK_NAMES, 0).network(false)).toMatchObject([
    { reason: "eth0 has no IPv4 or IPv6 address" },
  ]);
});
