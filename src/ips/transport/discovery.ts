import { setTimeout as sleep } from "node:timers/promises";
import multicastDns from "multicast-dns";
import type { Operation } from "../../base/log.js";

const SERVICE = "_pkg5._tcp.local";
const LISTEN_MS = 500;
const TTL_SECONDS = 120;

export interface DiscoveryOptions extends Operation {
  /** In place of the multicast group and port of mDNS. */
  readonly network?: multicastDns.Options;
}

/** Asks the local network for depots that offer themselves as content mirrors. What they serve is checked like all else. */
export async function discoverMirrors({ log, network }: DiscoveryOptions = {}): Promise<string[]> {
  const socket = multicastDns(network);
  const found = new Set<string>();
  socket.on("error", (error) => log?.warning(`cannot look for mirrors: ${error.message}`));
  socket.on("response", ({ answers, additionals }) => {
    for (const record of [...answers, ...additionals]) {
      if (record.type !== "TXT" || !record.name.endsWith(`.${SERVICE}`)) continue;
      const texts = [record.data].flat().map(String);
      const url = texts.find((text) => /^url=https?:/.test(text))?.slice("url=".length);
      if (url !== undefined && URL.canParse(url)) found.add(url);
    }
  });
  socket.query([{ name: SERVICE, type: "PTR" }]);
  await sleep(LISTEN_MS);
  socket.destroy();
  return [...found];
}

/** Answers such questions with `url`, until disposed of. */
export function advertiseMirror(url: string, { log, network }: DiscoveryOptions = {}): Disposable {
  const socket = multicastDns(network);
  const { hostname, port, protocol } = new URL(url);
  const name = `pkg5 mirror ${hostname.replaceAll(".", "-")} ${port}.${SERVICE}`;
  const location = { target: hostname, port: Number(port || (protocol === "https:" ? 443 : 80)) };
  socket.on("error", (error) => log?.warning(`cannot advertise this mirror: ${error.message}`));
  socket.on("query", ({ questions }) => {
    if (!questions.some((question) => question.name === SERVICE)) return;
    socket.respond({
      answers: [{ name: SERVICE, type: "PTR", ttl: TTL_SECONDS, data: name }],
      additionals: [
        { name, type: "SRV", ttl: TTL_SECONDS, data: location },
        { name, type: "TXT", ttl: TTL_SECONDS, data: [`url=${url}`] },
      ],
    });
  });
  return { [Symbol.dispose]: () => socket.destroy() };
}
