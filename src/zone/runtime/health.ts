import { setTimeout as sleep } from "node:timers/promises";
import { GharialError } from "../../base/errors.js";
import { run } from "../../base/run.js";
import type { ZoneHost } from "../host.js";
import { execArguments } from "./runc.js";

const RETRY_MS = 250;
const STILL_STARTING = ["", "initializing", "starting", "offline", "unknown"];
/** As on the host, a unit that has failed counts only if `boot-complete.target` requires it. */
const UP = ["running", "degraded"];

export async function checkHealth(host: ZoneHost, name: string): Promise<void> {
  const systemctl = (...args: string[]): ReturnType<typeof run> => {
    const zone = host.findActive(name);
    if (!zone) throw new GharialError("zone-failed", "it ended before it had started up");
    return run("runc", execArguments(zone.id, ["systemctl", ...args]), { ...host.operation, accept: "any" });
  };
  for (;;) {
    const state = (await systemctl("is-system-running", "--wait")).stdout.trim();
    if (UP.includes(state)) break;
    if (!STILL_STARTING.includes(state))
      throw new GharialError("zone-failed", `its systemd is in the state ${state.slice(0, 40)}`);
    await sleep(RETRY_MS);
  }
  const { status, stderr } = await systemctl("start", "boot-complete.target");
  if (status !== 0) throw new GharialError("zone-failed", "it failed its checks", { cause: stderr });
}
