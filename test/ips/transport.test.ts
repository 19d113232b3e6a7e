import { randomBytes } from "node:crypto";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { changeImage, createImage, refreshImage, setPublishers } from "../../src/library/ips.js";
import { advertiseMirror, discoverMirrors } from "../../src/ips/transport/discovery.js";
import {
  AUTHORITY,
  certificate,
  depot,
  install,
  listen,
  payloadsIn,
  put,
  relay,
  treeOf,
  workshop,
} from "./fixtures.js";

test("a refresh fetches only the update log, and the cache serves a second install", async () => {
  const { repo, publish, image: create, read } = workshop();
  await publish("app@1", { app: "1" });
  const { url, requests, stop } = await depot(repo);
  const image = await create(url);
  await publish("app@2", { app: "2" });
  requests.length = 0;
  await install(image, "app");
  expect(requests.filter((path) => path.includes("/catalog/")).join()).toMatch(
    /^[^,]*catalog\.attrs(,[^,]*update\.\d{8}T\d\dZ\.C)+$/,
  );
  await changeImage(image, { kind: "uninstall", patterns: ["app"] });
  await stop();
  await changeImage(image, { kind: "install", patterns: ["app"] }, { refresh: false });
  expect(read("app")).toBe("2");
});

test("a damaged catalog is refused, and the old one stays in use", async () => {
  const { repo, publish, image: create } = workshop();
  await publish("app@1", { app: "1" });
  const image = await create();
  const part = join(repo, "publisher/site/catalog/catalog.base.C");
  writeFileSync(part, readFileSync(part, "utf8").replace('"app"', '"bpp"'));
  await expect(refreshImage(image, { full: true })).rejects.toMatchObject({ cause: { code: "bad-catalog" } });
  expect((await install(image, "app")).plan.packages).toHaveLength(1);
});

test("it gets past a dead origin, a mirror with damaged files, and a server that is busy at first", async () => {
  const { folder, repo, publish, image: create, read } = workshop();
  await publish("app@1", { app: "sound", large: randomBytes(300_000) });
  const bad = join(folder, "bad");
  cpSync(repo, bad, { recursive: true });
  for (const file of payloadsIn(bad)) writeFileSync(file, "junk");
  const [dead, good, mirror] = [await depot(repo), await depot(repo), await depot(bad, { mode: "mirror" })];
  const asked = new Set();
  const busy = await listen(({ url }, response) => {
    if (url.includes("/file/") && !asked.has(url)) response.writeHead(503).end(void asked.add(url));
    else relay(good.url + url.slice(1), response);
  });
  const image = await create(dead.url, busy);
  await setPublishers(image, [{ name: "site", addMirrors: [mirror.url] }]);
  await dead.stop();
  await install(image, "app");
  expect([read("app"), asked.size, mirror.requests.filter((path) => path.includes("/file/")).length]).toEqual([
    "sound",
    2,
    2,
  ]);
});

test.each(["stalls", "stops"])("a server that %s in mid-file leaves the image as it was", async (fault) => {
  vi.stubEnv("PKG_CLIENT_LOWSPEED_TIMEOUT", "1").stubEnv("PKG_CLIENT_MAX_TIMEOUT", "1");
  onTestFinished(() => void vi.unstubAllEnvs());
  const { repo, root, publish, image: create } = workshop();
  await publish("app@1", { "opt/app": randomBytes(1000) });
  const { url: behind } = await depot(repo);
  const front = await listen(({ url }, response) => {
    if (!url.includes("/file/")) return relay(behind + url.slice(1), response);
    return response
      .writeHead(200, { "content-length": 1000 })
      .write("start", () => fault === "stops" && response.destroy());
  });
  const image = await create(front);
  const before = treeOf(root);
  await expect(install(image, "app")).rejects.toMatchObject({ cause: expect.stringContaining("no answer from") });
  expect(treeOf(root)).toBe(before);
});

test("after a server has stopped midway and come back, nothing is downloaded twice", async () => {
  const { repo, publish, image: create, read } = workshop();
  await publish("app@1", Object.fromEntries(Array.from({ length: 20 }, (_, index) => [`file${index}`, `${index}`])));
  const { url: behind } = await depot(repo);
  const served = [];
  let most = 12;
  const front = await listen(({ url }, response) => {
    if (url.includes("/file/") && served.length >= most) return response.destroy();
    if (url.includes("/file/")) served.push(url);
    return relay(behind + url.slice(1), response);
  });
  const image = await create(front);
  await expect(install(image, "app")).rejects.toMatchObject({ code: "fetch-failed" });
  most = Infinity;
  await install(image, "app");
  expect([read("file19"), served.length]).toEqual(["19", 20]);
});

test("it goes through a proxy", async () => {
  const { repo, root, publish, read } = workshop();
  await publish("app@1", { app: "1" });
  const { url, requests } = await depot(repo);
  const relayed = [];
  const proxy = await listen((asked, response) => relayed.push(asked.url) && relay(asked.url, response));
  await install(await createImage(root, { publishers: [{ discover: url, proxy }] }), "app");
  expect(read("app")).toBe("1");
  expect(relayed.length).toBeGreaterThanOrEqual(requests.length);
});

test("HTTPS needs a trusted server, and presents the client's certificate", async () => {
  const { folder, repo, root, publish, read } = workshop();
  await publish("app@1", { app: "1" });
  const authority = certificate(folder, "authority", undefined, AUTHORITY);
  const server = certificate(folder, "server", "authority", "subjectAltName=IP:127.0.0.1");
  const client = certificate(folder, "client", "authority");
  const [key, cert, ca] = [server.key, server.pem, authority.pem].map((file) => readFileSync(file));
  const { url } = await depot(repo, { tls: { key, cert, ca } });
  put(join(folder, "trusted/authority.pem"), ca);
  const properties = [{ kind: "set", name: "ca-path", values: [join(folder, "trusted")] }];
  const publishers = [{ discover: url, sslKey: client.key, sslCert: client.pem }];
  await expect(createImage(root, { publishers })).rejects.toMatchObject({
    cause: expect.stringContaining("certificate"),
  });
  await expect(createImage(root, { properties, publishers: [{ discover: url }] })).rejects.toMatchObject({
    code: "unreachable",
  });
  await install(await createImage(root, { properties, publishers }), "app");
  expect(read("app")).toBe("1");
});

test("a mirror is found by an mDNS question, here sent by unicast on loopback", async () => {
  const [asking, answering] = [createSocket("udp4"), createSocket("udp4")];
  await Promise.all([asking, answering].map((socket) => once(socket.bind(0, "127.0.0.1"), "listening")));
  const towards = (socket, peer) => ({
    network: { socket, bind: false, multicast: false, ip: "127.0.0.1", port: peer.address().port },
  });
  using _mirror = advertiseMirror("http://127.0.0.1:8123/", towards(answering, asking));
  expect(await discoverMirrors(towards(asking, answering))).toEqual(["http://127.0.0.1:8123/"]);
});

test("the depot's pages list, search and escape, and a read-only depot takes nothing", async () => {
  const { repo, publish } = workshop();
  await publish("app@1", { "usr/bin/needle": "1" }, 'set name=pkg.summary value="<script>x</script>"');
  await publish("other@1");
  const { url } = await depot(repo);
  const found = await (await fetch(`${url}?q=needle`)).text();
  expect(found).toMatch(/1 package<.*&#60;script/s);
  expect(await (await fetch(new URL(/href="([^"]*browse[^"]*)"/.exec(found)[1], url))).text()).toContain(
    "usr/bin/needle",
  );
  for (const path of ["open/0/app%402", "catalog/1/..%2F..%2Fpub.p5i", "file/1/..%2Fpub.p5i"])
    expect((await fetch(url + path)).status).toBe(404);
});
