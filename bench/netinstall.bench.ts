import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { request } from "node:https";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { createSecureContext } from "node:tls";
import { packagePath } from "../src/base/package.js";
import { parseCriteria } from "../src/netinstall/criteria.js";
import { DEFAULT_SERVICE } from "../src/netinstall/model.js";
import type { Assignment } from "../src/netinstall/protocol.js";
import { Store } from "../src/netinstall/store.js";
import type { Benchmark } from "./measure.js";

const ROUNDS = Number(process.env.ROUNDS ?? 5);
const [CLIENTS, CRITERIA, AT_ONCE] = [1000, 10_000, 100];
const MANIFEST = "name: web\nsoftware: [{ type: live }]\nsystem: { hostname: 'pc-{{AI_MAC_PLAIN}}' }\n";

const OURS = `
const { Store, startWeb } = await import(process.argv[1]);
const { secure } = await startWeb(new Store(process.argv[2]), { address: "127.0.0.1", httpPort: 0, httpsPort: 0 });
console.log(new URL(secure).port);`;

const BARE = `
const pem = (await import("node:fs")).readFileSync(process.argv[1]);
const server = (await import("node:https")).createServer({ key: pem, cert: pem }, (asked, reply) => asked.resume().on("end", () => reply.end("{}")));
server.listen(0, "127.0.0.1", 4096, () => console.log(server.address().port));`;

const macOf = (number: number): string =>
  `02:00:00:${number
    .toString(16)
    .padStart(6, "0")
    .replace(/(..)(?=.)/g, "$1:")}`;

/** Half of the manifests are for one address each, and half for a range of four. */
const rangeOf = (index: number): string => `mac=${macOf(4 * index)}-${macOf(4 * index + 3 * (index % 2))}`;

export const measure: Benchmark = async (folder) => {
  const store = new Store(join(folder, "store"));
  await store.change(({ services }) => {
    const content = store.addContent(Buffer.from(MANIFEST));
    const manifest = Array.from({ length: CRITERIA }, (_, index) => ({
      name: `m${index}`,
      content,
      criteria: parseCriteria([rangeOf(index)]),
    }));
    services.push({ name: DEFAULT_SERVICE, enabled: true, bootArguments: [], manifest, profile: [] });
  });
  using server = await startServer(OURS, packagePath("dist/lib/netinstall.js"), store.folder);
  using peer = await startServer(BARE, store.secret("server.pem"));
  const [ours, theirs]: [number[], number[]] = [[], []];
  for (let round = 0; round < ROUNDS; round++) {
    ours.push(await serveAll(server.port, true));
    theirs.push(await serveAll(peer.port, false));
  }
  const peak = Number(/VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${server.child.pid ?? 0}/status`, "utf8"))?.[1]);
  const work = `${CLIENTS} clients against ${CRITERIA} criteria`;
  return [
    { work, peer: "a fixed reply over HTTPS", target: 2, ours, theirs, note: `${Math.round((peak * 1024) / 1e6)} MB` },
  ];
};

async function startServer(
  script: string,
  ...args: string[]
): Promise<Disposable & { child: ChildProcess; port: number }> {
  const child = spawn(process.execPath, ["--input-type=module", "-e", script, ...args], {
    env: {},
    stdio: ["ignore", "pipe", "inherit"],
  });
  const [port] = (await once(child.stdout, "data")) as [Buffer];
  return { child, port: Number(port), [Symbol.dispose]: () => child.kill() };
}

/** Each client has an address and a connection of its own. Returns the seconds for all. */
async function serveAll(port: number, checks: boolean): Promise<number> {
  const secureContext = createSecureContext();
  const started = performance.now();
  let next = 0;
  const work = async (): Promise<void> => {
    for (let client = next++; client < CLIENTS; client = next++) {
      const index = (client * 7919) % CRITERIA;
      const localAddress = `127.1.${client >> 7}.${1 + (client & 127)}`;
      const options = {
        host: "127.0.0.1",
        port,
        localAddress,
        method: "POST",
        path: "/manifest",
        agent: false,
        secureContext,
      };
      const sent = request({ ...options, rejectUnauthorized: false }).end(
        JSON.stringify({ facts: { mac: macOf(4 * index) } }),
      );
      const [response] = (await once(sent, "response")) as [NodeJS.ReadableStream];
      const reply = await text(response);
      if (checks && (JSON.parse(reply) as Assignment).manifest?.name !== `m${index}`)
        throw new Error(`client ${client} got ${reply}`);
    }
  };
  await Promise.all(Array.from({ length: AT_ONCE }, work));
  return (performance.now() - started) / 1000;
}
