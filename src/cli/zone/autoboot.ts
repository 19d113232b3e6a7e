import { GharialError } from "../../base/errors.js";
import { Tree } from "../../base/tree.js";
import { bootedOnTrial } from "../../update/trial/confirm.js";
import { knownZoneFailures } from "../../update/trial/known-failures.js";
import type { Zones } from "../../zone/zones.js";
import type { CommandContext } from "../command.js";
import { reportZoneError } from "./shared.js";

/** One zone that fails does not hold up the others. In a trial boot each must also pass its checks. */
export async function autoboot(zones: Zones, context: CommandContext): Promise<void> {
  const due = zones.list().filter(({ autoboot: isSet, state }) => isSet && ["installed", "ready"].includes(state));
  const failed = new Set<string>();
  const forEach = async (step: (name: string) => Promise<void>): Promise<void> => {
    for (const { name } of due.filter((zone) => !failed.has(zone.name))) {
      await step(name).catch((error: unknown) => {
        context.signal.throwIfAborted();
        reportZoneError(error, name, context);
        failed.add(name);
      });
    }
  };
  await forEach((name) => zones.boot(name));
  if (bootedOnTrial()) {
    const { down, units } = knownZoneFailures(new Tree("/"));
    await forEach(async (name) => {
      await zones.checkHealth(name);
      const fresh = units ? (await zones.failedUnits(name)).filter((unit) => !units[name]?.includes(unit)) : [];
      if (fresh.length > 0) throw new GharialError("zone-failed", `these units have failed: ${fresh.join(", ")}`);
    });
    for (const name of down) failed.delete(name);
  }
  if (failed.size > 0) throw new GharialError("zone-failed", `these zones did not start: ${[...failed].join(", ")}`);
}
