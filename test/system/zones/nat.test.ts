// Real zones behind NAT. Their host is an image, and both its network and the outside are namespaces of the test's.
import { spawn } from "node:child_process";
import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { natResolver } from "../../../src/zone/runtime/resolver.js";
import { bin, tool } from "../../support/commands.js";
import { processes } from "../../support/host.js";
import { standInNetwork } from "../../support/network.js";
import { addressTeller, greetingFrom, HOST_ADDRESS, outsideOf, startIn } from "../../support/outside.js";
import { withFiles } from "../../support/pools.js";
import { firstExample, standInHost } from "../../support/zones.js";

const NAT = "set ip-type=exclusive; add anet; set lower-link=nat; end";
const GATEWAY = "169.254.213.1";
const SOON = { timeout: 10_000 };
const port = (...settings: string[]) => `add port; ${settings.map((one) => `set ${one}; `).join("")}end`;
const WEB = `${NAT}; ${port("host-port=8080", "zone-port=80")}`;

describe.skipIf(process.geteuid?.() !== 0)("zones behind NAT, which only root can run", () => {
  let host: Awaited<ReturnType<typeof standInHost>>;
  let outside: Awaited<ReturnType<typeof outsideOf>>;
  beforeAll(async () => {
    host = await standInHost(["iputils-ping"], "");
    outside = await outsideOf(host.network);
  });
  afterEach(async () => {
    await host.haltAll();
    host.network.sh("nft flush ruleset");
  });
  afterAll(async () => {
    outside[Symbol.dispose]();
    await host.dispose();
  });

  const onHost = (script: string) => host.network.sh(script);
  const listed = async (zone: string) => JSON.parse(await host.adm(zone, "list", "--json"))[0];
  const refusal = async (zone: string, verb = "boot") => {
    const { status, stderr } = await host.attempt("zoneadm", ["-z", zone, verb]);
    expect(status).toBe(1);
    return stderr;
  };
  /** The zone's network, for programs of this machine. */
  const networkOf = async (zone: string) => {
    const { init } = JSON.parse(readFileSync(`/run/gharial/zones/${(await listed(zone)).id}/record.json`, "utf8"));
    return { pid: init.pid, wrapper: ["nsenter", `--net=/proc/${init.pid}/ns/net`] };
  };
  const start = async (zone: string, settings: string) => {
    await host.clone(zone, settings);
    await host.boot(zone);
    return networkOf(zone);
  };
  const forwarding = () => onHost("cd /proc/sys/net/ipv4; cat ip_forward conf/uplink/forwarding").split("\n").join();

  test("the manual's first example reaches out from a host with one address, and leaves no trace", async () => {
    const state = () => onHost("ip -brief -4 address; ip route; nft list ruleset; grep -r . /proc/sys/net/ipv4/conf");
    const before = state();
    const script = /'(.*?)'/s.exec(firstExample())[1].replace("/zones/", `${host.folder}/`);
    await host.must("zonecfg", "-z", "web", script);
    // Outside the stand-in network, to reach the mirror.
    expect(await bin("zoneadm", ["-z", "web", "install"], { env: host.env })).toMatchObject({ status: 0 });
    expect((await host.attempt("zoneadm", ["-z", "web", "boot"])).stderr).toContain("no bridge br0");
    await host.untilUp("web");
    using _server = await addressTeller(outside, 7000);
    expect(await host.inside("web", greetingFrom(outside.address, 7000))).toBe(HOST_ADDRESS);
    await host.inside("web", "/usr/lib/systemd/systemd-networkd-wait-online --timeout=20");
    expect(await host.inside("web", "systemctl is-system-running")).toBe("running");

    const { address } = (await listed("web")).nat;
    await host.adm("web", "reboot");
    expect(await host.inside("web", "ip -brief -4 address show net0")).toContain(`${address}/32`);
    await host.adm("web", "halt");
    expect(state()).toBe(before);
  });

  test("a bridge that the host is meant to have is not replaced by NAT", async () => {
    await host.clone("late", "set ip-type=exclusive; add net; set physical=br7; end");
    await withFiles(host.image, "ROOT/first", (root) => {
      tool("mkdir", "-p", `${root}/etc/systemd/network`);
      writeFileSync(`${root}/etc/systemd/network/lan.netdev`, "[NetDev]\nName=br7\nKind=bridge\n");
    });
    expect(await refusal("late")).toContain("no interface br7");
  });

  test("a zone asks the host's name servers", async ({ skip }) => {
    const [server] = natResolver().servers;
    if (server === undefined) skip("this machine has no name server beyond its loopback");
    // The stand-in for the outside takes that address, so no query leaves the test's networks.
    outside.sh(`ip address add ${server}/32 dev lo`);
    const flags = ["-k", "-C/dev/null", "--pid-file=", "--no-resolv", "--host-record=far.example,203.0.113.9"];
    const dnsmasq = spawn(outside.wrapper[0], [outside.wrapper[1], "/usr/sbin/dnsmasq", ...flags]);
    onTestFinished(() => void dnsmasq.kill());
    await start("asker", NAT);
    await start("fixed", `${NAT}; select anet; set allowed-address=10.99.0.5; end`);
    for (const zone of ["asker", "fixed"]) {
      const ask = () => host.inside(zone, "getent ahostsv4 far.example || true");
      await expect.poll(ask, { timeout: 30_000 }).toContain("203.0.113.9");
    }
    expect((await listed("fixed")).nat.address).toBe("10.99.0.5");
  });

  test("a published port serves the outside, the host and every zone, and no other port does", async () => {
    const ports = [port("host-port=9000-9002"), port("host-port=8081", "zone-port=80", "host-address=127.0.0.1")];
    const server = await start("server", `${WEB}; ${ports.join("; ")}`);
    await start("client", NAT);
    using _web = await addressTeller(server, 80);
    using _ranged = await addressTeller(server, 9001);
    using _private = await addressTeller(server, 5432);
    const [{ nat }, client] = [await listed("server"), await listed("client")];
    expect(outside.greeting(8080)).toBe(outside.address);
    expect(outside.greeting(9001)).toBe(outside.address);
    expect(onHost(greetingFrom(HOST_ADDRESS, 8080))).toBe(HOST_ADDRESS);
    expect(onHost(greetingFrom("127.0.0.1", 8081))).toBe(GATEWAY);
    expect(onHost(greetingFrom(nat.address, 5432))).toBe(GATEWAY);
    expect(await host.inside("server", greetingFrom(HOST_ADDRESS, 8080))).toBe(GATEWAY);
    expect(await host.inside("client", greetingFrom(HOST_ADDRESS, 8080))).toBe(client.nat.address);
    expect(await host.inside("client", greetingFrom(nat.address, 5432))).toBe(client.nat.address);

    expect(outside.greeting(8081)).toBe("");
    outside.sh(`ip route add ${nat.address} via ${HOST_ADDRESS}`);
    expect(outside.greeting(5432, nat.address)).toBe("");
    outside.sh(`ip route del ${nat.address}`);

    // The port on the loopback opens nothing else there.
    using _local = await addressTeller(host.network, 7100, "127.0.0.1");
    await host.inside("server", "echo 1 >/proc/sys/net/ipv4/conf/net0/route_localnet; ip address flush dev lo");
    expect(await host.inside("server", "ip route get 127.0.0.1")).toContain(`via ${GATEWAY}`);
    expect(await host.inside("server", greetingFrom("127.0.0.1", 7100))).toBe("");
  });

  test("a zone can use no other address, and reaches no link-local one beyond the host", async () => {
    await start("guest", NAT);
    outside.sh("ip address add 169.254.7.7/32 dev lo");
    using _server = await addressTeller(outside, 7000);
    expect(onHost(greetingFrom("169.254.7.7", 7000))).toBe(HOST_ADDRESS);
    expect(await host.inside("guest", greetingFrom(outside.address, 7000))).toBe(HOST_ADDRESS);
    expect(await host.inside("guest", greetingFrom("169.254.7.7", 7000))).toBe("");
    outside.sh(`ip route add 10.99.0.9 via ${HOST_ADDRESS}`);
    const counted = () => outside.sh("nstat -saz IcmpInEchos | awk 'NR == 2 { print $2 }'");
    await host.inside("guest", `ping -c1 -W5 ${outside.address}`);
    const before = counted();
    expect(before).not.toBe("0");
    await host.inside("guest", `ip address add 10.99.0.9/32 dev net0; ! ping -c1 -W1 -I 10.99.0.9 ${outside.address}`);
    expect(counted()).toBe(before);
  });

  test("a port or an address that is taken stops the boot, which names its holder", async () => {
    await start("first", `${WEB}; select anet; set allowed-address=10.99.0.6; end`);
    await host.clone("second", `${NAT}; ${port("host-port=8000-8100")}`);
    for (const verb of ["verify", "boot"])
      expect(await refusal("second", verb)).toContain("8000-8100/tcp is published by the zone first");
    const change = (script: string) => host.must("zonecfg", "-z", "second", script);
    await change("select port; set host-port=2200; end");
    {
      using _service = await addressTeller(host.network, 2200, "::");
      expect(await refusal("second")).toMatch(/2200\/tcp is in use: \S+ listens on \*:2200/);
    }
    await change("select anet; set allowed-address=10.99.0.6; end");
    expect(await refusal("second")).toContain("the zone first has it");
    await change("select anet; set allowed-address=198.51.100.77; end");
    expect(await refusal("second")).toContain("a network that this machine has a route to");
    expect(await host.stateOf("second")).toBe("installed");

    await change("select anet; clear allowed-address; end");
    onHost(`ip route add 10.213.0.0/16 via ${outside.address}`);
    using _local = await addressTeller(host.network, 2200, "127.0.0.1");
    await host.boot("second");
    expect((await listed("second")).nat.address).toMatch(/^172\.29\./);
    expect(onHost(greetingFrom("127.0.0.1", 2200))).toBe("127.0.0.1");
    onHost("ip route del 10.213.0.0/16");
  });

  test("the administrator's rules stay as they are and keep their say, and ours outlast each reload", async () => {
    const firewall = (rules: string) => `flush ruleset
      table inet filter {
        chain input { type filter hook input priority filter; policy drop; iif lo accept; }
        chain forward { type filter hook forward priority filter; policy drop; ${rules} }
      }`;
    const file = join(host.folder, "nftables.conf");
    const load = (rules: string) => (writeFileSync(file, `${firewall(rules)}\n`), onHost(`nft -f ${file}`));
    load("");
    await host.clone("walled", WEB);
    const { stderr } = await host.attempt("zoneadm", ["-z", "walled", "boot"]);
    expect(stderr).toContain("in the chain inet filter forward");
    using _web = await addressTeller(await networkOf("walled"), 80);
    expect(outside.greeting(8080)).toBe("");

    load('iifname "zonenat*" accept; oifname "zonenat*" accept;');
    const theirs = onHost("nft list table inet filter");
    const served = () => expect.poll(() => outside.greeting(8080), SOON).toBe(outside.address);
    await served();
    onHost(`(echo flush ruleset; nft list ruleset) >${file}`);
    for (const reload of ["nft flush table ip gharial-zones", "nft delete table ip gharial-zones", `nft -f ${file}`]) {
      onHost(reload);
      await served();
    }
    const ours = () => onHost("nft list table ip gharial-zones");
    await expect.poll(() => ours().match(/dport 8080/g), SOON).toHaveLength(1);
    // A watch that answered its own changes would make the table anew for ever.
    expect(onHost("sleep 1; timeout 2 nft monitor || true")).toBe("");
    await host.adm("walled", "halt");
    expect(onHost("nft list ruleset")).toBe(theirs);
    rmSync(file);
  });

  test("a busy connection outlasts reloads of a firewall that includes our rules", async () => {
    const file = join(host.folder, "including.conf");
    writeFileSync(file, 'flush ruleset\ninclude "/run/gharial/zones/*.nft"\n');
    onHost(`nft -f ${file}`);
    using _echo = await startIn(
      await start("busy", WEB),
      'net.createServer((s) => s.on("error", () => {}).pipe(s)).listen(80, () => console.log())',
    );
    using caller = await startIn(
      outside,
      `const socket = net.connect(8080, "${HOST_ADDRESS}", () => socket.write("."));
      socket.on("data", () => setTimeout(() => socket.write(".", () => process.stdout.write(".")), 1));
      socket.on("error", ({ code }) => console.log(code))`,
    );
    onHost(`for n in 1 2 3 4 5; do nft -f ${file}; sleep 0.2; done`);
    await sleep(200);
    const sofar = caller.output().length;
    await expect.poll(() => caller.output().length, SOON).toBeGreaterThan(sofar);
    expect(caller.output()).toMatch(/^\.+$/);
  });

  test("the host forwards for its zones alone, until it is made a router", async () => {
    await start("lone", NAT);
    // It comes up while the zone runs, as a VPN may.
    using lan = await standInNetwork();
    onHost(`ip link add lan type veth peer name wire netns ${lan.pid}; ip address add 203.0.113.1/24 dev lan`);
    onHost("ip link set lan up");
    lan.sh("ip address add 203.0.113.2/24 dev wire; ip link set wire up; ip route add default via 203.0.113.1");
    outside.sh(`ip route add 203.0.113.0/24 via ${HOST_ADDRESS}`);
    using _server = await addressTeller(lan, 7000);
    await expect.poll(() => host.inside("lone", greetingFrom("203.0.113.2", 7000)), SOON).toBe("203.0.113.1");
    expect(forwarding()).toBe("0,1");
    expect(outside.greeting(7000, "203.0.113.2")).toBe("");

    onHost("echo 1 >/proc/sys/net/ipv4/ip_forward");
    await expect.poll(() => outside.greeting(7000, "203.0.113.2"), SOON).toBe(outside.address);
    // The kernel passes that setting on to every interface, also to the zone's.
    onHost("echo 0 >/proc/sys/net/ipv4/ip_forward");
    await expect.poll(() => host.inside("lone", greetingFrom("203.0.113.2", 7000)), SOON).toBe("203.0.113.1");
    expect(outside.greeting(7000, "203.0.113.2")).toBe("");
    onHost("echo 1 >/proc/sys/net/ipv4/ip_forward");
    await host.adm("lone", "halt");
    expect(forwarding()).toBe("1,1");
    onHost("echo 0 >/proc/sys/net/ipv4/ip_forward; ip link del lan");
  });

  test("a UDP peer that never stops sending finds the zone that has the port now", async () => {
    // With this, the host tracks flows while no zone runs.
    onHost("nft 'table ip own { chain input { type filter hook input priority 0; ct state invalid drop; }; }'");
    using peer = await startIn(
      outside,
      `const socket = dgram.createSocket("udp4").on("message", (text) => console.log(String(text)));
      setInterval(() => socket.send("?", 5300, "${HOST_ADDRESS}"), 50);
      console.log()`,
    );
    for (const zone of ["udp-a", "udp-b"]) {
      using _server = await startIn(
        await start(zone, `${NAT}; ${port("host-port=5300", "protocol=udp")}`),
        `const socket = dgram.createSocket("udp4").on("message", (_, from) => socket.send("${zone}", from.port, from.address));
        socket.bind(5300, () => console.log())`,
      );
      await expect.poll(peer.output, SOON).toContain(zone);
      await host.adm(zone, "halt");
    }
  });

  test("the ports outlast the daemon, and the next daemon looks after them", async () => {
    const zone = await start("orphan", WEB);
    using _web = await addressTeller(zone, 80);
    const daemon = processes().find(({ pid }) => pid === zone.pid).parent;
    process.kill(daemon, "SIGKILL");
    await expect.poll(() => existsSync(`/proc/${daemon}/ns/net`)).toBe(false);
    expect(outside.greeting(8080)).toBe(outside.address);
    onHost("nft flush ruleset");
    await host.adm("model", "halt");
    await expect.poll(() => outside.greeting(8080), SOON).toBe(outside.address);

    process.kill(zone.pid, "SIGKILL");
    await expect.poll(() => onHost("nft list ruleset"), SOON).toBe("");
    expect(forwarding()).toBe("0,0");
  });
});
