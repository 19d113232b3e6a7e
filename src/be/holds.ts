// A hold keeps a dataset or a snapshot from being destroyed. It is a shared lock, and so ends with its holder.
import { GharialError } from "../base/errors.js";
import type { Pool } from "../storage/pool.js";

/** Holds a dataset, or a snapshot without its dataset. */
export function holdDataset(pool: Pool, dataset: string, shownAs: string): Disposable {
  const lock = pool.tryLock({ dataset, shared: true });
  if (lock) return lock;
  throw new GharialError("busy", `another command is changing ${shownAs}`);
}

export function isHeld(pool: Pool, snapshot: string): boolean {
  using lock = pool.tryLock({ dataset: snapshot });
  return lock === undefined;
}

export function refuseHeld(pool: Pool, snapshot: string, shownAs: string): void {
  if (!isHeld(pool, snapshot)) return;
  throw new GharialError("busy", `another command is reading ${shownAs}`, { hint: "Try again when it has finished." });
}
