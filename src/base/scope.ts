type Cleanup = () => unknown;

/**
 * Collects clean-up and runs it in reverse order: `await using scope = new Scope()`.
 * It stands in for `AsyncDisposableStack`, which Node 20 lacks.
 */
export class Scope implements AsyncDisposable {
  #cleanups: Cleanup[] = [];

  use<T extends AsyncDisposable | Disposable>(resource: T): T {
    this.defer(() => (Symbol.asyncDispose in resource ? resource[Symbol.asyncDispose]() : resource[Symbol.dispose]()));
    return resource;
  }

  defer(cleanup: Cleanup): void {
    this.#cleanups.push(cleanup);
  }

  /** Hands all clean-up to a new scope: for set-up that succeeded and whose resources live on. */
  move(): Scope {
    const heir = new Scope();
    heir.#cleanups = this.#cleanups.splice(0);
    return heir;
  }

  /** Runs every clean-up, even after one fails. `unwindErrors` recovers each failure. */
  async [Symbol.asyncDispose](): Promise<void> {
    const failures: unknown[] = [];
    for (const cleanup of this.#cleanups.splice(0).reverse()) {
      try {
        await cleanup();
      } catch (error) {
        failures.push(error);
      }
    }
    if (failures.length === 0) return;
    throw failures.reduce((suppressed, error) => Object.assign(new Error("clean-up failed"), { suppressed, error }));
  }
}

/** Like `Promise.all`, but lets every task end first, so that none outlives the resources that it uses. */
export async function settleAll<T extends readonly unknown[] | []>(
  tasks: T,
): Promise<{ -readonly [K in keyof T]: Awaited<T[K]> }> {
  await Promise.allSettled(tasks);
  return Promise.all(tasks);
}
