// How commands speak to the daemon: a line of JSON each way. After a console's reply, the socket is the console.
import { closeSync, existsSync, openSync } from "node:fs";
import { connect, type Socket } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import * as z from "zod/mini";
import type { ErrorCode } from "../../base/error-codes.js";
import { GharialError } from "../../base/errors.js";
import { requireRoot } from "../../base/host.js";
import { isJsonObject, parseJson } from "../../base/json.js";
import { packagePath } from "../../base/package.js";
import { run } from "../../base/run.js";
import { MiB } from "../../base/size.js";
import { THIS_MACHINE, type ZoneHost } from "../host.js";
import { RUNTIME_FOLDER } from "./record.js";

export interface Request {
  readonly action: "ready" | "boot" | "halt" | "reboot" | "shutdown" | "console";
  readonly zone: string;
  readonly bootOptions?: readonly string[];
  /** After a shutdown, it boots again. */
  readonly restart?: boolean;
  /** A console's rows and columns. */
  readonly size?: readonly [number, number];
}

export interface Reply {
  readonly warnings: readonly string[];
  readonly error?: { readonly code: ErrorCode; readonly message: string; readonly hint?: string };
}

export function socketOf(hostKey: string): string {
  return join(RUNTIME_FOLDER, "locks", `${hostKey}.socket`);
}

/** Reads one line and no more, and leaves the socket paused. Nothing, if it closes first or the line is too long. */
export function readLine(socket: Socket, maxBytes: number): Promise<string | undefined> {
  return new Promise((resolve) => {
    let read = Buffer.alloc(0);
    const finish = (line?: string): void => {
      socket.off("data", onData).off("close", onClose).pause();
      resolve(line);
    };
    const onClose = (): void => finish();
    const onData = (chunk: Buffer): void => {
      read = Buffer.concat([read, chunk]);
      const end = read.indexOf("\n");
      if (end < 0 && read.length <= maxBytes) return;
      finish(end < 0 || end > maxBytes ? undefined : read.subarray(0, end).toString());
      if (end >= 0 && end + 1 < read.length) socket.unshift(read.subarray(end + 1));
    };
    if (socket.destroyed) resolve(undefined);
    else socket.on("data", onData).on("close", onClose).resume();
  });
}

const RETRY_MS = 5;
const RESTART_MS = 5000;
const PATIENCE_MS = 60_000;
/** Longer than the daemon gives the zones to shut down. */
const STOP_SECONDS = 150;

/** Has the daemon do something. The socket is of further use only for a console; the caller destroys it. */
export async function askDaemon(host: ZoneHost, request: Request): Promise<Socket> {
  host.refuseMounted();
  requireRoot("run zones");
  host.store.get(request.zone);
  const { log, signal } = host.operation;
  const socket = await reachDaemon(host);
  const hangUp = (): unknown => socket.destroy();
  signal?.addEventListener("abort", hangUp);
  socket.write(`${JSON.stringify(request)}\n`);
  const line = await readLine(socket, MiB);
  signal?.removeEventListener("abort", hangUp);
  signal?.throwIfAborted();
  if (line === undefined) throw new GharialError("daemon-failed", "the zones' daemon ended without an answer");
  const { warnings, error } = parseJson(line, z.custom<Reply>(isJsonObject), "the daemon's answer");
  for (const warning of warnings) log?.warning(warning);
  if (!error) return socket;
  socket.destroy();
  throw new GharialError(error.code, error.message, { hint: error.hint });
}

/** The daemon greets, so that one which is just leaving for lack of work is not taken for one that listens. */
async function reachDaemon(host: ZoneHost): Promise<Socket> {
  let started = -Infinity;
  const deadline = performance.now() + PATIENCE_MS;
  for (let attempt = 0; performance.now() < deadline; attempt++) {
    if (attempt > 0) await sleep(RETRY_MS);
    host.operation.signal?.throwIfAborted();
    const socket = connect(socketOf(host.key)).on("error", () => undefined);
    if ((await readLine(socket, 0)) !== undefined) return socket;
    if (performance.now() < started + RESTART_MS) continue;
    started = performance.now();
    await startDaemon(host);
  }
  throw new GharialError("daemon-failed", "the zones' daemon does not start", {
    hint: "`zoneadm --debug daemon` runs it in the foreground.",
  });
}

/** As a service it outlives the login that started it, and is told when the machine shuts down. */
async function startDaemon({ key, options: { pool, log } }: ZoneHost): Promise<void> {
  const command = [process.execPath, packagePath("dist/bin/zoneadm.js"), "daemon"];
  if (key === THIS_MACHINE && existsSync("/run/systemd/system")) {
    const unit = ["--unit=gharial-zoneadmd", "--description=Running zones", "--collect", "--quiet"];
    const properties = ["After=network.target", "KillMode=mixed", `TimeoutStopSec=${STOP_SECONDS}`];
    await run("systemd-run", [...unit, ...properties.map((one) => `--property=${one}`), ...command], {
      log,
      accept: "any",
    });
    return;
  }
  const nowhere = openSync("/dev/null", "w");
  try {
    await run("setsid", ["--fork", ...command], {
      log,
      env: { GHARIAL_POOL: pool },
      cwd: "/",
      stdout: nowhere,
      stderr: nowhere,
    });
  } finally {
    closeSync(nowhere);
  }
}
