import { isDeepStrictEqual } from "node:util";
import type { Outcome } from "../../../dialogue/task.js";

/** Something quick to read that changes by itself. The page is sent again only if it has. */
export class Polled<T> {
  outcome: Outcome<T> = { state: "idle" };

  constructor(
    private readonly read: () => T,
    private readonly onChange: () => void,
  ) {}

  poll(): void {
    const earlier = this.outcome;
    try {
      this.outcome = { state: "done", value: this.read() };
    } catch (error) {
      this.outcome = { state: "failed", error };
    }
    if (!isDeepStrictEqual(earlier, this.outcome)) this.onChange();
  }
}
