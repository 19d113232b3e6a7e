import { closeSync, constants, openSync, statSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { hasCode } from "./errors.js";
import { systemCall } from "./native.js";

const LOCK_SH = 1;
const LOCK_EX = 2;
const LOCK_NB = 4;
const RETRY_MS = 50;

const flock = systemCall("int flock(int fd, int operation)");

export interface LockOptions {
  readonly shared?: boolean;
}

export interface WaitOptions extends LockOptions {
  readonly signal?: AbortSignal;
  /** Called once, if the lock is not free at once. */
  readonly onWait?: () => void;
}

/**
 * Locks a folder or a file, which is made if missing, unless someone else holds it.
 * The kernel drops the lock when its holder dies, so there are no stale locks.
 */
export function tryLock(path: string, { shared = false }: LockOptions = {}): Disposable | undefined {
  const exists = statSync(path, { throwIfNoEntry: false }) !== undefined;
  const fd = openSync(path, constants.O_RDONLY | (exists ? 0 : constants.O_CREAT), 0o600);
  try {
    flock(fd, (shared ? LOCK_SH : LOCK_EX) | LOCK_NB);
  } catch (error) {
    closeSync(fd);
    if (hasCode(error, "EAGAIN")) return undefined;
    throw error;
  }
  let held = true;
  return {
    [Symbol.dispose]: () => {
      if (held) closeSync(fd);
      held = false;
    },
  };
}

export async function waitForLock(path: string, options: WaitOptions = {}): Promise<Disposable> {
  let lock = tryLock(path, options);
  if (!lock) options.onWait?.();
  while (!lock) {
    await sleep(RETRY_MS);
    options.signal?.throwIfAborted();
    lock = tryLock(path, options);
  }
  return lock;
}
