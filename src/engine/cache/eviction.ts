import type { CachedStep } from "./store.js";

/** The time of last use for an entry whose base is gone: before any other. */
const ORPHANED = -1;

/**
 * What to remove so that the rest fits. An entry is of no use without the one that it lies on, so that one counts
 * as used whenever it is, and goes after it.
 */
export function chooseEvictions(steps: readonly CachedStep[], maxBytes: number, unusedSince?: Date): CachedStep[] {
  const ranked = rank(steps).sort((a, b) => a.lastUsed - b.lastUsed || b.depth - a.depth);
  const oldest = unusedSince?.getTime() ?? 0;
  const evicted: CachedStep[] = [];
  let bytes = steps.reduce((sum, step) => sum + step.bytes, 0);
  for (const { step, lastUsed } of ranked) {
    if (bytes <= maxBytes && lastUsed >= oldest) break;
    evicted.push(step);
    bytes -= step.bytes;
  }
  return evicted;
}

interface Ranked {
  readonly step: CachedStep;
  readonly lastUsed: number;
  readonly depth: number;
}

function rank(steps: readonly CachedStep[]): Ranked[] {
  const ranked = new Map<CachedStep, Ranked>();
  const visit = (step: CachedStep, depth: number): number => {
    const above = steps.filter(({ entry }) => entry?.base !== undefined && entry.base === step.entry?.result);
    const lastUsed = Math.max(step.lastUsed.getTime(), ...above.map((next) => visit(next, depth + 1)));
    ranked.set(step, { step, lastUsed, depth });
    return lastUsed;
  };
  for (const step of steps) if (step.entry?.base === undefined) visit(step, 0);
  return steps.map((step) => ranked.get(step) ?? { step, lastUsed: ORPHANED, depth: 0 });
}
