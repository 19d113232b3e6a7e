// The boot environment that an install is adding to a pool which was there before.
import { BACKENDS } from "../storage/backends.js";
import type { Pool } from "../storage/pool.js";
import { amend, environmentsIn } from "./list.js";
import { datasetOf } from "./names.js";
import { destroyWithZones } from "./zones.js";

/**
 * Starts the name of a snapshot that marks the boot environment, and is followed by the environment's name.
 * Discovery mounts nothing, so it can list the snapshots of a btrfs pool but cannot read facts.
 */
const UNFINISHED_MARK = "unfinished-";

/** Destroys the boot environments whose makers stopped before they were whole. The caller holds the pool's lock. */
export async function clearUnfinished(pool: Pool): Promise<void> {
  for (const environment of environmentsIn(await pool.list())) {
    if (environment.facts.incomplete) await destroyWithZones(pool, environment);
  }
}

/** An incomplete boot environment is not listed. Returns whether this changed anything. */
export async function setIncomplete(pool: Pool, name: string, incomplete: true | undefined): Promise<boolean> {
  const environment = environmentsIn(await pool.list()).find((other) => other.name === name);
  if (!environment || environment.facts.incomplete === incomplete) return false;
  await amend({ pool }, environment, { incomplete });
  return true;
}

/** Where GRUB cannot read the pool, discovery goes by the boot menu and needs no mark. */
export async function markForDiscovery(pool: Pool, name: string): Promise<void> {
  if (BACKENDS[pool.type].readableByGrub) await pool.snapshot(`${datasetOf(name)}@${markOf(name)}`);
}

export function markOf(name: string): string {
  return UNFINISHED_MARK + name;
}
