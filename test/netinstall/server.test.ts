import { writeFileSync } from "node:fs";
import { createServer } from "node:https";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { fingerprintOf, makeCertificate } from "../../src/base/certificate.js";
import { sha256 } from "../../src/base/hash.js";
import { listen } from "../../src/base/http-server.js";
import { derive, installFromServer } from "../../src/netinstall/client/client.js";
import { Connection } from "../../src/netinstall/client/connection.js";
import { Progress } from "../../src/netinstall/progress.js";
import { startWeb } from "../../src/netinstall/server/web.js";
import { Store } from "../../src/netinstall/store.js";
import { scratch, skipUnlessRoot, startBin, tool } from "../support/commands.js";
import { standInDisk } from "../support/disks.js";
import { descendantsOf } from "../support/host.js";
import { standInStore } from "../support/install-server.js";
import { standInNetwork } from "../support/network.js";
import { systemImage } from "../support/pools.js";

const MAC = "02:00:00:00:00:01";
const SECOND_CARD = "02:00:00:00:00:02";
const MANIFEST = "name: web\nsoftware: [{ type: live }]\nsystem: { hostname: 'pc-{{AI_MAC_PLAIN}}' }\n";

async function runningServer() {
  const admin = await standInStore();
  const start = (httpsPort = 0) => startWeb(new Store(admin.store), { address: "127.0.0.1", httpPort: 0, httpsPort });
  let web = await start();
  onTestFinished(() => web[Symbol.asyncDispose]());
  const server = new Connection(new URL(web.secure), web.fingerprint);
  return {
    ...admin,
    server,
    secure: web.secure,
    stop: () => web[Symbol.asyncDispose](),
    restart: async () => void (web = await start(Number(new URL(web.secure).port))),
    get: (path: string) => fetch(web.plain + path),
    apply: (facts = {}, token?: string) => server.post("/manifest", { facts: { mac: MAC, ...facts }, token }),
  };
}

test("a machine is given its manifest, reports across a restart, and is then sent to its disk", async () => {
  const { add, installadm, apply, server, get, stop, restart } = await runningServer();
  expect(await apply()).toEqual({ profiles: [], ticket: "" });
  await add("manifest", "web", MANIFEST, "-c", `mac=${MAC}`);
  const menu = async () => (await get("/boot/02-00-00-00-00-01")).text();
  expect(await menu()).toMatch(
    new RegExp(`--default install.*:rescue.*root-sha256=${sha256("root")}.*server-sha256=\\w{64}`, "s"),
  );
  expect(await (await get("/images/base/vmlinuz")).text()).toBe("kernel");
  expect((await get("/images/base/..%2F..%2Fprivate%2Fserver.pem")).status).toBe(404);

  const { manifest, ticket } = await apply();
  expect(atob(manifest.content)).toContain("pc-020000000001");
  await stop();
  const reported = server.postUntilAnswered(
    "/report",
    { mac: MAC, ticket, cards: [MAC, SECOND_CARD], state: "installed", percent: 100, log: ["done \x1b[2J"] },
    {},
  );
  await restart();
  await reported;
  await expect.poll(() => installadm("status")).toMatch(/web +installed +- +100%/);
  expect(await installadm("status", MAC, "--log")).toBe("done \\x1b[2J");
  expect(await menu()).toMatch(/--default disk/);
  expect(await menu()).not.toContain("gharial.server");
  await expect(apply()).rejects.toThrow("installed already");
  await expect(apply({ mac: SECOND_CARD })).rejects.toThrow("installed already");
  expect(await installadm("reinstall", MAC)).toContain(`${MAC} or ${SECOND_CARD}`);
  await apply({ mac: SECOND_CARD });
  expect(await apply()).toHaveProperty("manifest");
  await installadm("disable", "base");
  await expect(apply()).rejects.toThrow("no install service");
});

test("a profile is tied to a token, and the client trusts one certificate", async () => {
  const { add, installadm, apply, secure } = await runningServer();
  await add("manifest", "web", MANIFEST, "-d");
  await add("profile", "secret", "system: { timezone: UTC }", "--token");
  await expect(apply()).rejects.toThrow("only for clients with a token");
  expect(await installadm("match", "-e", MAC)).toContain("secret needs a token");
  const token = await installadm("create-client", "-n", "default-i386", "-e", MAC, "--token");
  await expect(apply({}, "guess")).rejects.toMatchObject({ status: 403 });
  await expect(apply({ mac: "02:00:00:00:00:02" }, token)).rejects.toMatchObject({ status: 400 });
  expect(await apply({}, token)).toMatchObject({ profiles: [{ name: "secret" }] });
  await expect(
    new Connection(new URL(secure), sha256("other")).postUntilAnswered("/manifest", {}, {}),
  ).rejects.toMatchObject({
    code: "wrong-server",
  });
});

test("what a client sends is held to a form, a size and a rate", async () => {
  const { apply, server, get } = await runningServer();
  for (const facts of [{ hostname: "a'><b" }, { mac: "../../x" }, { mem: { a: 1 } }])
    await expect(apply(facts)).rejects.toMatchObject({ status: 400 });
  await expect(server.post("/report", { mac: MAC, ticket: "mine", state: "installed" })).rejects.toMatchObject({
    status: 403,
  });
  await expect(server.post("/report", { log: ["x".repeat(70_000)] })).rejects.toMatchObject({ status: 413 });
  await expect
    .poll(async () => (await Promise.all(Array.from({ length: 50 }, () => get("/")))).map(({ status }) => status))
    .toContain(429);
});

test("of a machine's log only the last MiB is kept", () => {
  const store = new Store(scratch());
  store.prepare();
  const progress = new Progress(store);
  for (let round = 0; round < 300; round++) progress.appendLog(MAC, ["x".repeat(10_000), `round ${round}`]);
  expect(progress.log(MAC).length).toBeLessThan(1_100_000);
  expect(progress.log(MAC)).toMatch(/round 250\n[^]*round 299\n$/);
});

test("a reply that is cut off by a reset is asked for again", async () => {
  const pem = await makeCertificate(["127.0.0.1"]);
  const sockets = [];
  const flaky = createServer({ key: pem, cert: pem }, (_, response) => {
    if (sockets.length > 1) return void response.end('{"whole":true}');
    response.write("{", () => setTimeout(() => sockets[0].resetAndDestroy(), 100));
  }).on("connection", (socket) => sockets.push(socket));
  await using listening = await listen(flaky, "127.0.0.1", 0);
  const server = new Connection(new URL(`https://127.0.0.1:${listening.port}`), fingerprintOf(pem));
  expect(await server.postUntilAnswered("/manifest", {}, {})).toEqual({ whole: true });
});

test("a machine that never told of its install's end keeps the system on its disk", async (context) => {
  skipUnlessRoot(context);
  const { add, installadm, apply, server } = await runningServer();
  await add("manifest", "web", `${MANIFEST}target: { disks: [{ wipe: true }] }`, "-d");
  const [installed, blank] = [standInDisk({ size: "2G" }), standInDisk({ size: "2G" })];
  tool("dd", `if=${await systemImage()}`, `of=${installed.path}`, "bs=1M", "conv=sparse,fsync");
  tool("sfdisk", "--quiet", "--no-reread", "--relocate", "gpt-bak-std", installed.path);
  const comeBack = ({ path }) => installFromServer({ server, facts: { mac: MAC }, disks: [path] });
  await apply();
  await expect(comeBack(blank)).rejects.toThrow(/live/);
  await apply();
  expect(await comeBack(installed)).toBe(true);
  await expect.poll(() => installadm("status")).toMatch(/installed .*Found installed/);
});

test("a client that matches nothing installs nothing, and one that fails says so", async (context) => {
  skipUnlessRoot(context);
  const { add, installadm, server } = await runningServer();
  const disks = [standInDisk().path];
  await expect(installFromServer({ server, facts: { mac: MAC }, disks })).rejects.toThrow("no disk is touched");
  await add("manifest", "derived", "#!/bin/sh\necho no luck for $SI_MAC >&2; exit 3\n", "-d");
  await expect(installFromServer({ server, facts: { mac: MAC }, disks })).rejects.toThrow("status 3");
  await expect.poll(() => installadm("status", MAC)).toMatch(new RegExp(`failed .*no luck for ${MAC}`));
});

test("the loaders and their script can be fetched by TFTP, from a store that others cannot reach", async (context) => {
  skipUnlessRoot(context);
  const { env } = await standInStore();
  using network = await standInNetwork(
    "ip link add lan type veth peer name far; ip address add 192.0.2.1/24 dev lan; ip link set lan up; ip link set far up",
  );
  const server = startBin("installadm", ["serve", "--interface", "lan"], { env, wrapper: network.wrapper });
  onTestFinished(() => (server.child.kill(), server.done.then()));
  const fetched = (name: string, filter: string) => network.sh(`curl -sm 2 tftp://192.0.2.1/${name} | ${filter}`);
  await expect.poll(() => fetched("boot.ipxe", "cat")).toContain("#!ipxe");
  for (const name of ["undionly.kpxe", "snponly.efi"]) expect(fetched(name, `cmp - /usr/lib/ipxe/${name}`)).toBe("");

  // dnsmasq ends with 0 when someone stops it. We must fail, or systemd would not start the service again.
  process.kill(descendantsOf(server.child.pid).find(({ command }) => command.startsWith("dnsmasq")).pid);
  expect(await server.done).toMatchObject({ status: 1, stderr: expect.stringContaining("dnsmasq") });
});

test("a derived manifest sees the machine", async () => {
  const folder = scratch();
  const script = join(folder, "script");
  writeFileSync(
    script,
    '#!/bin/sh\n[ "$SI_MEMSIZE $SI_NUMDISKS $SI_DISKNAME_1 $SI_DISKSIZE_1" = "512 1 sdx 8" ] && echo x >$AIM_MANIFEST',
    { mode: 0o700 },
  );
  const disks = [
    { path: "/dev/loop0", kind: "loop" },
    { path: "/dev/sdw", bootMedium: true },
    { path: "/dev/sdx", size: 8 << 20 },
  ];
  const machine = { facts: { mac: MAC, mem: "512" }, disks };
  expect(await derive(script, folder, machine, {})).toBe(join(folder, "derived"));
});
