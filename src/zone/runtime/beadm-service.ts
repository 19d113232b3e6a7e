// A zone has no access to the pool. Its `beadm` sends its arguments here, and ours runs them for that zone alone.
import { chmodSync, chownSync } from "node:fs";
import { createServer, type Socket } from "node:net";
import { packagePath } from "../../base/package.js";
import { start } from "../../base/run.js";
import { KiB } from "../../base/size.js";
import { readLine } from "./protocol.js";
import { idBaseOf, type ZoneRecord } from "./record.js";
import { stagingOf } from "./staging.js";

/** In beadm's environment, it names the zone that is calling. */
const CALLER_VARIABLE = "GHARIAL_ZONE";

const MAX_REQUEST = 16 * KiB;
const MOST_CALLERS = 4;
const SILENCE_MS = 300_000;

export function serveBeadm({ id, name }: ZoneRecord, pool: string | undefined): Disposable {
  const staging = stagingOf(id);
  const path = staging.resolve("guest/beadm.socket");
  const callers = new Set<Socket>();
  const server = createServer({ allowHalfOpen: true }, (socket) => {
    callers.add(socket);
    socket.on("error", () => undefined).on("close", () => callers.delete(socket));
    socket.setTimeout(SILENCE_MS, () => socket.destroy());
    answer(socket, { [CALLER_VARIABLE]: name, GHARIAL_POOL: pool }).catch(() => socket.destroy());
  });
  server.maxConnections = MOST_CALLERS;
  staging.remove("guest/beadm.socket");
  server.on("error", () => undefined).listen(path);
  chmodSync(path, 0o600);
  chownSync(path, idBaseOf(id), idBaseOf(id));
  return {
    [Symbol.dispose]: () => {
      server.close();
      for (const socket of callers) socket.destroy();
    },
  };
}

/** The request is each argument in hexadecimal, followed by a space. Replies are `1 HEX`, `2 HEX` and `exit STATUS`. */
async function answer(socket: Socket, env: Readonly<Record<string, string | undefined>>): Promise<void> {
  const line = await readLine(socket, MAX_REQUEST);
  if (line === undefined) throw new Error("no request");
  const args = line
    .split(" ")
    .slice(0, -1)
    .map((word) => Buffer.from(word, "hex").toString());
  const streams = { stdin: "pipe", stdout: "pipe", stderr: "pipe" } as const;
  const beadm = start(process.execPath, [packagePath("dist/bin/beadm.js"), ...args], {
    ...streams,
    env,
    accept: "any",
  });
  const { stdin, stdout, stderr } = beadm.process;
  if (stdin) socket.pipe(stdin);
  socket.on("close", () => beadm.kill());
  for (const [index, stream] of [stdout, stderr].entries()) {
    stream?.on("data", (chunk: Buffer) => socket.write(`${index + 1} ${chunk.toString("hex")}\n`));
  }
  socket.end(`exit ${(await beadm.result).status}\n`);
}
