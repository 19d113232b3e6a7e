// A trial holds against an update only what was sound before it. A unit that fails already must not block every update.
import * as z from "zod/mini";
import { parseJson } from "../../base/json.js";
import type { Operation } from "../../base/log.js";
import { run } from "../../base/run.js";
import { Tree } from "../../base/tree.js";
import { ZoneHost } from "../../zone/host.js";
import { failedUnits } from "../../zone/runtime/health.js";
import { KNOWN_FAILURES, KNOWN_ZONE_FAILURES } from "../paths.js";

const zoneFailuresSchema = z.object({
  /** They should have been running, and were not. */
  down: z.array(z.string()),
  /** The failed units of each zone. Without this, any may fail. */
  units: z.optional(z.record(z.string(), z.array(z.string()))),
});
type KnownZoneFailures = z.infer<typeof zoneFailuresSchema>;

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
  updated.remove(KNOWN_ZONE_FAILURES);
  if (!updated.exists("/etc/zones")) return;
  const down: string[] = [];
  const units: Record<string, string[]> = {};
  if (isRunning) {
    await using host = await ZoneHost.open({ log, signal });
    for (const { config } of host.store.all()) {
      const { name, properties } = config;
      if (properties.autoboot !== "true") continue;
      if (host.findActive(name)?.state === "running") units[name] = await failedUnits(host, name);
      else down.push(name);
    }
  }
  const known: KnownZoneFailures = { down, units: allowFailedUnits ? undefined : units };
  updated.write(KNOWN_ZONE_FAILURES, JSON.stringify(known));
}

export function knownZoneFailures(system: Tree): KnownZoneFailures {
  const text = system.read(KNOWN_ZONE_FAILURES);
  return text === undefined ? { down: [] } : parseJson(text, zoneFailuresSchema, KNOWN_ZONE_FAILURES);
}
