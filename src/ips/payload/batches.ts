import type { Logger } from "../../base/log.js";

/** Enough files to make starting threads worth it, and few enough that their jobs and results take a few MB. */
const BATCH_SIZE = 8192;

export interface Batch<T> {
  readonly items: T[];
  /** Reports the progress of this batch as its part of the whole. */
  readonly log: Logger | undefined;
}

/** Divides work on many files into equal batches, so that its memory does not grow with their number. */
export function* batchesOf<T>(all: readonly T[], log?: Logger): Generator<Batch<T>> {
  const count = Math.ceil(all.length / BATCH_SIZE);
  const size = Math.ceil(all.length / count);
  for (let index = 0; index < count; index++) {
    const share = log?.withProgressTo((percent, message) => log.progress((100 * index + percent) / count, message));
    yield { items: all.slice(index * size, (index + 1) * size), log: share };
  }
}
