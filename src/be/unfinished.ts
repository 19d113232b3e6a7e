// The boot environment that an install is adding to a pool which was there before.
import { GharialError } from "../base/errors.js";
import { BACKENDS } from "../storage/backends.js";
import type { Dataset, Pool } from "../storage/pool.js";
import { decodeEnvironmentFacts, encodeFacts } from "./facts.js";
import { datasetOf, ROOT } from "./names.js";
import { destroyWithZones } from "./zones.js";

/**
 * Starts the name of a snapshot that marks the boot environment, and is followed by the environment's name.
 * Discovery mounts nothing, so it can list the snapshots of a btrfs pool but cannot read facts.
 */
const UNFINISHED_MARK = "unfinished-";

/** Any other change would take the install's boot environment for abandoned, and destroy it. */
export function lockForInstall(pool: Pool): Disposable {
  const lock = pool.tryLock();
  if (lock) return lock;
  throw new GharialError("busy", `another command is changing the boot environments of ${pool.name}`, {
    hint: "Try again when it has finished.",
  });
}

/** Destroys the boot environments whose makers stopped before they were whole. The caller holds the pool's lock. */
export async function clearUnfinished(pool: Pool): Promise<void> {
  for (const { name: dataset, facts: stored, ...rest } of (await pool.list()).datasets) {
    const facts = dataset.startsWith(`${ROOT}/`) ? decodeEnvironmentFacts(stored) : undefined;
    if (facts?.incomplete)
      await destroyWithZones(pool, { ...rest, name: dataset.slice(ROOT.length + 1), dataset, facts });
  }
}

/** An incomplete boot environment is not listed. Returns whether this changed anything. */
export async function setIncomplete(pool: Pool, name: string, incomplete: true | undefined): Promise<boolean> {
  const isIt = (dataset: Dataset): boolean => dataset.name === datasetOf(name);
  const facts = decodeEnvironmentFacts((await pool.list()).datasets.find(isIt)?.facts ?? {});
  if (!facts || facts.incomplete === incomplete) return false;
  await pool.setFacts(datasetOf(name), encodeFacts({ ...facts, incomplete }));
  return true;
}

/** Where GRUB cannot read the pool, discovery goes by the boot menu and needs no mark. */
export async function markForDiscovery(pool: Pool, name: string): Promise<void> {
  if (BACKENDS[pool.type].readableByGrub) await pool.snapshot(`${datasetOf(name)}@${markOf(name)}`);
}

export function markOf(name: string): string {
  return UNFINISHED_MARK + name;
}
