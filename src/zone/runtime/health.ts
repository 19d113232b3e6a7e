import { readlinkSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { GharialError, unlessMissing } from "../../base/errors.js";
import { run } from "../../base/run.js";
import type { ZoneHost } from "../host.js";
import { execArguments } from "./runc.js";

const RETRY_MS = 250;
const STILL_STARTING = ["", "initializing", "starting", "offline", "unknown"];
/** An init may be a script that starts systemd. It gets this many retries to do so. */
const RETRIES_WITHOUT_SYSTEMD = 12;
const LISTING_MS = 60_000;
const UP = ["running", "degraded"];

function askSystemd(
  host: ZoneHost,
  name: string,
  args: readonly string[],
  signal: AbortSignal | undefined = host.operation.signal,
): ReturnType<typeof run> {
  const zone = host.findActive(name);
  if (!zone) throw new GharialError("zone-failed", "it ended before it had started up");
  return run("runc", execArguments(zone.id, ["systemctl", ...args]), { ...host.operation, signal, accept: "any" });
}

/** None, if the zone does not answer: no zone may hold up its host. */
export async function failedUnits(host: ZoneHost, name: string): Promise<string[]> {
  const args = ["list-units", "--state=failed", "--plain", "--no-legend", "--full"];
  const answer = await askSystemd(host, name, args, AbortSignal.timeout(LISTING_MS)).catch(() => undefined);
  return answer?.stdout.match(/^\S+/gm) ?? [];
}

/** Of a zone whose init is another program, all that can be asked is that it keeps running. */
export async function checkHealth(host: ZoneHost, name: string): Promise<void> {
  const systemctl = (...args: string[]): ReturnType<typeof run> => askSystemd(host, name, args);
  for (let retries = 0; ; retries++) {
    const state = (await systemctl("is-system-running", "--wait")).stdout.trim();
    if (UP.includes(state)) break;
    if (!STILL_STARTING.includes(state))
      throw new GharialError("zone-failed", `its systemd is in the state ${state.slice(0, 40)}`);
    if (retries >= RETRIES_WITHOUT_SYSTEMD && runsOtherInit(host, name)) return;
    await sleep(RETRY_MS);
  }
  const { status, stderr } = await systemctl("start", "boot-complete.target");
  if (status !== 0) throw new GharialError("zone-failed", "it failed its checks", { cause: stderr });
}

function runsOtherInit(host: ZoneHost, name: string): boolean {
  const pid = host.findActive(name)?.init.pid;
  const program = pid === undefined ? undefined : unlessMissing(() => readlinkSync(`/proc/${pid}/exe`));
  return program !== undefined && !/\/systemd( \(deleted\))?$/.test(program);
}
