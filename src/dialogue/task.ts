import { describeError, GharialError, InputErrors, unwindErrors } from "../base/errors.js";

export type Outcome<T> =
  | { readonly state: "idle" | "running" }
  | { readonly state: "done"; readonly value: T }
  | { readonly state: "failed"; readonly error: unknown };

/** Work in the background, of which only the latest counts. */
export class Task<T> implements AsyncDisposable {
  outcome: Outcome<T> = { state: "idle" };
  #controller = new AbortController();
  #settled = Promise.resolve();

  constructor(private readonly onChange: () => void) {}

  get value(): T | undefined {
    return this.outcome.state === "done" ? this.outcome.value : undefined;
  }

  /** Earlier work is told to stop, and has stopped before this begins. */
  start(work: (signal: AbortSignal) => Promise<T>): void {
    this.#controller.abort();
    const { signal } = (this.#controller = new AbortController());
    const settle = (outcome: Outcome<T>): void => {
      if (signal.aborted) return;
      this.outcome = outcome;
      this.onChange();
    };
    this.outcome = { state: "running" };
    this.#settled = this.#settled
      .then(() => {
        signal.throwIfAborted();
        return work(signal);
      })
      .then(
        (value) => settle({ state: "done", value }),
        (error: unknown) => settle({ state: "failed", error }),
      );
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#controller.abort();
    await this.#settled;
  }
}

/** Of what a tool said. The log has it all. */
const LAST_LINES = 5;

/** A failure in words. The places of mistakes are left out, since they lie in a manifest that nobody wrote. */
export function explain(thrown: unknown): string {
  const [error] = unwindErrors(thrown);
  if (error instanceof InputErrors) return error.problems.map(explain).join("\n");
  if (!(error instanceof GharialError)) return describeError(error);
  const cause = error.cause === undefined ? "" : `: ${describeError(error.cause)}`;
  const [first, ...rest] = (error.message + cause).split("\n");
  return [first, ...rest.slice(-LAST_LINES), ...(error.hint ? [error.hint] : [])].join("\n");
}
