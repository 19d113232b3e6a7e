const KEY = "window";

/**
 * An id that outlasts a reload, and that no other window has. A duplicated tab gets a copy of the session's storage,
 * so the id is in there only between one page and the next.
 */
export function claimWindowId(): string {
  const id = withStorage((storage) => storage.getItem(KEY)) ?? crypto.getRandomValues(new Uint32Array(3)).join("-");
  const claim = (): void => withStorage((storage) => storage.removeItem(KEY));
  claim();
  addEventListener("pageshow", claim);
  addEventListener("pagehide", () => withStorage((storage) => storage.setItem(KEY, id)));
  return id;
}

/** A browser that blocks cookies blocks the storage too. A reload then makes a new window at the same address. */
function withStorage<T>(use: (storage: Storage) => T): T | undefined {
  try {
    return use(sessionStorage);
  } catch {
    return undefined;
  }
}
