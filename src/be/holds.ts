// A hold keeps a snapshot, and its dataset, from being destroyed. It is a shared lock, and so ends with its holder.
import { GharialError } from "../base/errors.js";
import { type Pool, splitSnapshotName } from "../storage/pool.js";

export function holdSnapshot(pool: Pool, snapshot: string): Disposable {
  const locks = [splitSnapshotName(snapshot)[0], snapshot].map((dataset) => pool.tryLock({ dataset, shared: true }));
  const release = (): void => {
    for (const lock of locks) lock?.[Symbol.dispose]();
  };
  if (!locks.includes(undefined)) return { [Symbol.dispose]: release };
  release();
  throw new GharialError("busy", `another command is changing ${snapshot}`);
}

export function isHeld(pool: Pool, snapshot: string): boolean {
  using lock = pool.tryLock({ dataset: snapshot });
  return lock === undefined;
}

export function refuseHeld(pool: Pool, snapshot: string, shownAs: string): void {
  if (!isHeld(pool, snapshot)) return;
  throw new GharialError("busy", `another command is reading ${shownAs}`, { hint: "Try again when it has finished." });
}
