import { GharialError } from "../../base/errors.js";
import { findTool } from "../../base/run.js";
import { hasInnerCgroup } from "./cgroups.js";
import { runtimePath } from "./record.js";

/** Each zone has a state folder of its own, so they can all go by one name. */
export const CONTAINER = "zone";

export function requireRunc(): void {
  if (findTool("runc")) return;
  throw new GharialError("tool-missing", "runc is not installed", { hint: "Run `sudo apt-get install runc`." });
}

export function runcArguments(id: number, ...args: readonly string[]): string[] {
  return ["--root", runtimePath(id, "runc"), ...args];
}

/** For a command inside a running zone. `options` are those of `runc exec`. */
export function execArguments(id: number, command: readonly string[], options: readonly string[] = []): string[] {
  // A process in the zone's top cgroup would keep its systemd from giving controllers to services.
  const place = hasInnerCgroup(id, "init.scope") ? ["--cgroup", "init.scope"] : [];
  return runcArguments(id, "exec", ...place, ...options, CONTAINER, ...command);
}
