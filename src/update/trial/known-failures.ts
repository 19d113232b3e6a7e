// A trial holds against an update only what was sound before it. A unit that fails already must not block every update.
import type { Operation } from "../../base/log.js";
import { run } from "../../base/run.js";
import type { Tree } from "../../base/tree.js";
import { KNOWN_FAILURES, STATE_FOLDER } from "../paths.js";

const FILE = `${STATE_FOLDER}/known-zone-failures.json`;

export interface KnownZoneFailures {
  /** They should have been running, and were not. */
  readonly down: readonly string[];
  /** The failed units of each zone. Without this, any may fail. */
  readonly units?: Readonly<Record<string, readonly string[]>>;
}

export interface FailureOptions extends Operation {
  readonly isRunning: boolean;
  readonly allowFailedUnits: boolean;
}

/** Tells the updated system which units and zones have failed, or are stuck, in the running one. */
export async function noteKnownFailures(updated: Tree, options: FailureOptions): Promise<void> {
  const { isRunning, allowFailedUnits, log } = options;
  await noteZoneFailures(updated, options);
  updated.remove(KNOWN_FAILURES);
  if (allowFailedUnits) return;
  const args = ["list-units", "--state=failed,activating", "--plain", "--no-legend", "--full"];
  const listing = isRunning ? (await run("systemctl", args, { log, accept: "any" })).stdout : "";
  updated.write(KNOWN_FAILURES, listing.replace(/ .*/g, ""));
}

export async function noteZoneFailures(
  updated: Tree,
  { isRunning, allowFailedUnits, log, signal }: FailureOptions,
): Promise<void> {
  updated.remove(FILE);
  if (!updated.exists("/etc/zones")) return;
  const down: string[] = [];
  const units: Record<string, string[]> = {};
  if (isRunning) {
    const [{ ZoneHost }, { failedUnits }] = await Promise.all([
      import("../../zone/host.js"),
      import("../../zone/runtime/health.js"),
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
