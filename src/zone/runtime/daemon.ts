// One process for all the zones of a host. It is their inits' parent and holds their consoles, and leaves when none
// is left. Zones go on without it, and the next one takes them over.
import { chmodSync } from "node:fs";
import { createServer, type Socket } from "node:net";
import { dirname } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import * as z from "zod/mini";
import { describeError, GharialError, unwindErrors } from "../../base/errors.js";
import { makeFolders, removeFile } from "../../base/files.js";
import { requireRoot } from "../../base/host.js";
import { isJsonObject, tryParseJson } from "../../base/json.js";
import { waitForLock } from "../../base/lock.js";
import { Logger } from "../../base/log.js";
import { systemCall } from "../../base/native.js";
import { KiB } from "../../base/size.js";
import { type HostOptions, ZoneHost } from "../host.js";
import { NatWatch } from "./nat/apply.js";
import { readLine, type Reply, type Request, socketOf } from "./protocol.js";
import { activeZones } from "./record.js";
import { Supervisor } from "./supervisor.js";

const prctl = systemCall("int prctl(int option, unsigned long value, unsigned long, unsigned long, unsigned long)");
const SET_CHILD_SUBREAPER = 36;
const CHECK_MS = 500;
const IDLE_CHECKS = 4;
const HANDOVER_MS = 3000;

/** Runs until it has nothing to do, or until `signal` asks it to shut the zones down. */
export async function runDaemon({ pool, log, signal }: HostOptions): Promise<void> {
  requireRoot("run zones");
  const key = await keyOf(pool);
  const path = socketOf(key);
  makeFolders(dirname(path));
  using lock = await waitForLock(`${path}.lock`, { signal: AbortSignal.timeout(HANDOVER_MS) }).catch(() => undefined);
  if (!lock) return;
  prctl(SET_CHILD_SUBREAPER, 1, 0, 0, 0);

  const supervisors = new Map<string, Supervisor>();
  const supervisorOf = (name: string): Supervisor => {
    const supervisor = supervisors.get(name) ?? new Supervisor(name, pool, { log });
    supervisors.set(name, supervisor);
    return supervisor;
  };
  for (const zone of activeZones().filter(({ host }) => host === key)) supervisorOf(zone.name).adopt(zone);
  const check = (): void => supervisors.forEach((supervisor) => supervisor.check());
  process.on("SIGCHLD", check);
  await using natWatch = new NatWatch({ log });

  let callers = 0;
  const server = createServer((socket) => {
    callers++;
    socket.on("error", () => undefined).on("close", () => callers--);
    answer(socket, supervisorOf).catch(() => socket.destroy());
  });
  removeFile(path);
  const umask = process.umask(0o077);
  server.listen(path);
  process.umask(umask);
  chmodSync(path, 0o600);

  for (let idle = 0; idle < IDLE_CHECKS && !signal?.aborted; ) {
    // First, so that no caller can come between the last check and the close.
    await sleep(CHECK_MS);
    check();
    natWatch.check([...supervisors.values()].some(({ isBehindNat }) => isBehindNat));
    for (const [name, supervisor] of callers === 0 ? supervisors : []) {
      if (supervisor.isIdle && supervisors.delete(name)) supervisor[Symbol.dispose]();
    }
    idle = supervisors.size + callers === 0 ? idle + 1 : 0;
  }
  server.close();
  await Promise.allSettled([...supervisors.values()].map((supervisor) => supervisor.stop()));
  process.off("SIGCHLD", check);
  for (const supervisor of supervisors.values()) supervisor[Symbol.dispose]();
}

async function keyOf(pool: string | undefined): Promise<string> {
  await using host = await ZoneHost.open({ pool });
  return host.key;
}

async function answer(socket: Socket, supervisorOf: (name: string) => Supervisor): Promise<void> {
  socket.write("\n");
  const request = tryParseJson(await readLine(socket, 64 * KiB), z.custom<Request>(isJsonObject));
  if (!request) throw new Error("no request");
  const supervisor = supervisorOf(request.zone);
  const warnings: string[] = [];
  const log = new Logger();
  log.addHandler({ level: "warning", log: ({ message }) => warnings.push(message) });
  const send = (reply: Reply): unknown => socket.write(`${JSON.stringify(reply)}\n`);
  try {
    await supervisor.handle(request, { log });
    if (request.action === "console") supervisor.console.refuseIfWatched();
  } catch (thrown) {
    const [error] = unwindErrors(thrown);
    const { code = "daemon-failed", hint } = error instanceof GharialError ? error : {};
    send({ warnings, error: { code, hint, message: describeError(error) } });
    socket.end().resume();
    return;
  }
  send({ warnings });
  if (request.action !== "console" || socket.destroyed) {
    socket.end().resume();
    return;
  }
  if (request.size) supervisor.console.terminal.resize(...request.size);
  supervisor.console.attach(socket);
}
