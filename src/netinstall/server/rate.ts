const BURST = 60;
const PER_SECOND = 10;
const MOST_ADDRESSES = 100_000;

/** A bucket of requests for each address, that fills again with time. */
export class RateLimit {
  readonly #buckets = new Map<string, { left: number; time: number }>();

  allows(address: string, now: number = performance.now()): boolean {
    if (this.#buckets.size >= MOST_ADDRESSES) this.#buckets.clear();
    const { left, time } = this.#buckets.get(address) ?? { left: BURST, time: now };
    const available = Math.min(BURST, left + ((now - time) * PER_SECOND) / 1000);
    this.#buckets.set(address, { left: available >= 1 ? available - 1 : available, time: now });
    return available >= 1;
  }
}
