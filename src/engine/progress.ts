import type { Logger } from "../base/log.js";

export interface Weighted {
  readonly estimate: number;
  readonly log: Logger;
}

/** Turns each step's own progress into that of the whole run, which never goes back and ends at exactly 100. */
export class Progress {
  readonly #spans = new Map<Weighted, { from: number; to: number }>();
  #percent = 0;

  constructor(steps: readonly Weighted[]) {
    const total = steps.reduce((sum, step) => sum + step.estimate, 0);
    let from = 0;
    for (const step of steps) {
      const to = step === steps.at(-1) ? 100 : from + (100 * step.estimate) / total;
      this.#spans.set(step, { from, to });
      from = to;
    }
  }

  report(step: Weighted, percent: number, message: string): void {
    const span = this.#spans.get(step);
    if (!span) return;
    const overall = percent >= 100 ? span.to : span.from + ((span.to - span.from) * percent) / 100;
    if (overall > this.#percent) this.#percent = Math.floor(overall * 10) / 10;
    step.log.progress(this.#percent, message);
  }
}
