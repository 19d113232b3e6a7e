import { setImmediate as yieldToEvents } from "node:timers/promises";
import type { ErrorCode } from "../../base/error-codes.js";
import { codeOf, describeError, hasCode } from "../../base/errors.js";
import { digestFile, storeFile } from "./store.js";
import { unpack } from "./unpack.js";

const TASKS = { unpack, store: storeFile, digest: digestFile } as const;
const YIELD_MS = 50;
/** A cursor from here on is past every job. */
export const STOPPED = 2 ** 30;

export type TaskName = keyof typeof TASKS;
export type JobOf<T extends TaskName> = Parameters<(typeof TASKS)[T]>[0];
export type ResultOf<T extends TaskName> = Awaited<ReturnType<(typeof TASKS)[T]>>;

/** An error, in a form that can pass between threads. */
export interface Failure {
  readonly code: ErrorCode;
  readonly message: string;
}

export type Outcome<R> = { readonly value: R; readonly failure?: never } | { readonly failure: Failure };

/** Work that several threads share: each takes the next job by counting up `cursor`. */
export interface Batch<T extends TaskName = TaskName> {
  readonly task: T;
  readonly jobAt: (index: number) => JobOf<T> | undefined;
  readonly cursor: Int32Array;
}

export type Message = Omit<Batch, "jobAt"> & { readonly jobs: SharedList };

const ITEMS_PER_PAGE = 128;

/**
 * Pages of JSON in shared memory, so that all threads read one copy of the jobs. Text also passes between threads
 * several times faster than thousands of objects do.
 */
export type SharedList = readonly SharedArrayBuffer[];

/** Does jobs until none is left. Now and then it lets timers and signals through, and calls `onYield`. */
export async function workOn<T extends TaskName>(
  { task, jobAt, cursor }: Batch<T>,
  onYield?: () => void,
): Promise<[index: number, outcome: Outcome<ResultOf<T>>][]> {
  const perform = TASKS[task] as (job: JobOf<T>) => ResultOf<T> | Promise<ResultOf<T>>;
  const done: [number, Outcome<ResultOf<T>>][] = [];
  let lastYield = Date.now();
  for (;;) {
    const index = Atomics.add(cursor, 0, 1);
    const job = jobAt(index);
    if (!job) return done;
    try {
      done.push([index, { value: await perform(job) }]);
    } catch (error) {
      const code = codeOf(error) ?? "failed";
      done.push([index, { failure: { code, message: describeError(error) } }]);
      if (hasCode(error, "ENOSPC", "EDQUOT")) Atomics.store(cursor, 0, STOPPED);
    }
    if (onYield && Date.now() - lastYield > YIELD_MS) {
      await yieldToEvents();
      onYield();
      lastYield = Date.now();
    }
  }
}

export function shareList(items: readonly unknown[]): SharedList {
  return Array.from({ length: Math.ceil(items.length / ITEMS_PER_PAGE) }, (_, number) => {
    const text = JSON.stringify(items.slice(number * ITEMS_PER_PAGE, (number + 1) * ITEMS_PER_PAGE));
    const page = new SharedArrayBuffer(Buffer.byteLength(text));
    Buffer.from(page).write(text);
    return page;
  });
}

/** Gives the item at an index. It keeps only the last page that it read, so it is for going through in order. */
export function readerOf(list: SharedList): (index: number) => unknown {
  let current: SharedArrayBuffer | undefined;
  let items: readonly unknown[] = [];
  return (index) => {
    const page = list[Math.floor(index / ITEMS_PER_PAGE)];
    // eslint-disable-next-line no-restricted-syntax -- The main thread wrote this, and zod would cost each thread memory.
    if (page !== current) items = page ? (JSON.parse(Buffer.from(page).toString()) as unknown[]) : [];
    current = page;
    return items[index % ITEMS_PER_PAGE];
  };
}
