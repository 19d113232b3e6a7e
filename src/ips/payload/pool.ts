import { once } from "node:events";
import { availableParallelism } from "node:os";
import { Worker } from "node:worker_threads";
import { GharialError } from "../../base/errors.js";
import { holdYoungSpace, isHeapKeptSmall, releaseFreedMemory } from "../../base/heap.js";
import type { Logger, Operation } from "../../base/log.js";
import { packagePath } from "../../base/package.js";
import { settleAll } from "../../base/scope.js";
import { KiB, MiB } from "../../base/size.js";
import { LIMITS } from "../limits.js";
import { shrinkBuffers, WHOLE_LIMIT } from "./content.js";
import {
  type Batch,
  type JobOf,
  type Message,
  type Outcome,
  type ResultOf,
  STOPPED,
  shareList,
  type TaskName,
  workOn,
} from "./jobs.js";

const MOST_THREADS = 8;
/** Opening and closing a file costs about as much as handling this much content. */
const COST_OF_A_FILE = 16 * KiB;
const LARGE_FILE = 4 * MiB;
/** Less work than this is done before a new thread has started. */
const WORK_PER_THREAD: Readonly<Record<TaskName, number>> = { unpack: 16 * MiB, digest: 32 * MiB, store: 4 * MiB };
/** A helper keeps next to nothing, and would otherwise take 32 MB for its garbage. */
const HELPER_LIMITS = { maxYoungGenerationSizeMb: 3 };

export interface PoolOptions extends Operation {
  /** The size of each job's content, which decides their order and the number of threads. */
  readonly sizes: readonly number[];
  /** What progress is called. */
  readonly title?: string | undefined;
}

/** Enough files to make starting threads worth it, and few enough that their jobs and results take a few MB. */
const BATCH_SIZE = 8192;

export interface Portion<T> {
  readonly items: T[];
  /** Reports the progress of this batch as its part of the whole. */
  readonly log: Logger | undefined;
}

/** Does jobs on as many cores as they are worth, this thread's included. The outcomes are in the jobs' order. */
export async function runJobs<T extends TaskName>(
  task: T,
  jobs: readonly JobOf<T>[],
  { sizes, title, log, signal }: PoolOptions,
): Promise<Outcome<ResultOf<T>>[]> {
  // Large jobs go first, so that no thread is left with one at the end. The rest keep their order on the disk.
  const work = sizes.reduce((sum, size) => sum + size + COST_OF_A_FILE, 0);
  const threads = Math.min(availableParallelism(), MOST_THREADS, jobs.length, Math.ceil(work / WORK_PER_THREAD[task]));
  const reserved = task === "digest" ? new Set<number>() : reserveLargeJobs(sizes, work / threads);
  const weight = (index: number): number =>
    reserved.has(index) ? LIMITS.payload : Math.floor((sizes[index] ?? 0) / MiB);
  const order = [...jobs.keys()].sort((a, b) => weight(b) - weight(a));
  const queue = order.map((index) => jobs[index]);
  const shared: Batch<T> = { task, jobAt: (index) => queue[index], cursor: cursorAt(reserved.size) };
  const own: Batch<T> = {
    task,
    jobAt: (index) => (index < reserved.size ? queue[index] : undefined),
    cursor: cursorAt(0),
  };
  const onYield = (): void => {
    if (signal?.aborted) for (const { cursor } of [own, shared]) Atomics.store(cursor, 0, STOPPED);
    else if (title) log?.progress(Math.min(99, (100 * Atomics.load(shared.cursor, 0)) / jobs.length), title);
  };

  // Unpacking the large files takes little time, and a helper meanwhile would add its memory to theirs.
  const early = task === "unpack" && isHeapKeptSmall() ? await workAndShrink([own], onYield) : [];
  if (threads > 1) releaseFreedMemory();
  const helpers = threads > 1 ? startHelpers(threads - 1, shared, queue) : [];
  const done = [early, ...(await settleAll([workAndShrink([own, shared], onYield), ...helpers]))].flat();
  signal?.throwIfAborted();

  const outOfSpace = done.find(([, { failure }]) => failure?.code === "ENOSPC" || failure?.code === "EDQUOT");
  if (outOfSpace) throw new GharialError("no-space", "the disk is full", { cause: outOfSpace[1].failure?.message });
  const outcomes = new Array<Outcome<ResultOf<T>>>(jobs.length);
  for (const [index, outcome] of done) outcomes[order[index] ?? 0] = outcome;
  return outcomes;
}

/**
 * A file that is handled in one piece takes twice its size in memory. So one thread takes the large ones in turn, as long
 * as they are no more than its share of the work.
 */
function reserveLargeJobs(sizes: readonly number[], share: number): Set<number> {
  const reserved = new Set<number>();
  let left = share;
  for (const [index, size] of sizes.entries()) {
    if (size < LARGE_FILE || size > WHOLE_LIMIT || size > left) continue;
    reserved.add(index);
    left -= size;
  }
  return reserved;
}

function cursorAt(index: number): Int32Array {
  return new Int32Array(new SharedArrayBuffer(Int32Array.BYTES_PER_ELEMENT)).fill(index);
}

async function workAndShrink<T extends TaskName>(
  batches: readonly Batch<T>[],
  onYield: () => void,
): ReturnType<typeof workOn<T>> {
  const done = [];
  for (const batch of batches) {
    done.push(await workOn(batch, onYield));
    shrinkBuffers();
  }
  return done.flat();
}

/** The values of outcomes that must all be successes. */
export function valuesOf<R>(outcomes: readonly Outcome<R>[]): R[] {
  return outcomes.map((outcome) => {
    if (outcome.failure) throw new GharialError(outcome.failure.code, outcome.failure.message);
    return outcome.value;
  });
}

function startHelpers<T extends TaskName>(
  threads: number,
  { task, cursor }: Batch<T>,
  queue: readonly unknown[],
): ReturnType<typeof workOn<T>>[] {
  const message: Message = { task, cursor, jobs: shareList(queue) };
  return Array.from({ length: threads }, async () => {
    const worker = new Worker(packagePath("dist/workers/ips-payload.js"), {
      execArgv: [],
      resourceLimits: HELPER_LIMITS,
    });
    worker.once("online", holdYoungSpace).postMessage(message);
    const [done] = (await once(worker, "message")) as [Awaited<ReturnType<typeof workOn<T>>>];
    return done;
  });
}

/** Divides work on many files into equal batches, so that its memory does not grow with their number. */
export function* batchesOf<T>(all: readonly T[], log?: Logger): Generator<Portion<T>> {
  const count = Math.ceil(all.length / BATCH_SIZE);
  const size = Math.ceil(all.length / count);
  for (let index = 0; index < count; index++) {
    const share = log?.withProgressTo((percent, message) => log.progress((100 * index + percent) / count, message));
    yield { items: all.slice(index * size, (index + 1) * size), log: share };
  }
}
