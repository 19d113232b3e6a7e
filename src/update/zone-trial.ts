// As on the host, a trial holds against a zone only what was sound before the update.
import type { Operation } from "../base/log.js";
import type { Tree } from "../base/tree.js";
import { STATE_FOLDER } from "./paths.js";

const FILE = `${STATE_FOLDER}/known-zone-failures.json`;

export interface KnownZoneFailures {
  /** They should have been running, and were not. */
  readonly down: readonly string[];
  /** The failed units of each zone. Without this, any may fail. */
  readonly units?: Readonly<Record<string, readonly string[]>>;
}

export async function noteZoneFailures(
  updated: Tree,
  {
    isRunning,
    allowFailedUnits,
    log,
    signal,
  }: Operation & { readonly isRunning: boolean; readonly allowFailedUnits: boolean },
): Promise<void> {
  updated.remove(FILE);
  if (!updated.exists("/etc/zones")) return;
  const [down, units]: [string[], Record<string, string[]>] = [[], {}];
  if (isRunning) {
    const [{ ZoneHost }, { failedUnits }] = await Promise.all([
      import("../zone/host.js"),
      import("../zone/runtime/health.js"),
    ]);
    await using host = await ZoneHost.open({ log, signal });
    for (const { name } of host.store
      .all()
      .map(({ config }) => config)
      .filter(({ properties }) => properties.autoboot === "true")) {
      if (host.findActive(name)?.state === "running") units[name] = await failedUnits(host, name);
      else down.push(name);
    }
  }
  updated.write(
    FILE,
    JSON.stringify({ down, units: allowFailedUnits ? undefined : units } satisfies KnownZoneFailures),
  );
}

export function knownZoneFailures(system: Tree): KnownZoneFailures {
  return JSON.parse(system.read(FILE) ?? '{ "down": [] }') as KnownZoneFailures;
}
