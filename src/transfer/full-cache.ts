import { describeError, GharialError, InputError, InterruptedError } from "../base/errors.js";
import { freeSpace } from "../base/files.js";
import { MiB } from "../base/size.js";

/** Tools have no status for a full disk. They pass on the C library's words, and often remove what they had written. */
const NO_ROOM = /no space left on device|disk quota exceeded/i;

/** For a failure to plan or to download: the error to throw, which names the cache if that has run out of room. */
export function explainFullCache(error: unknown, cache: string): unknown {
  if (error instanceof InterruptedError) return error;
  const isFull = NO_ROOM.test(describeError(error)) || (freeSpace(cache) < MiB && !(error instanceof InputError));
  if (!isFull) return error;
  return new GharialError("no-space", `the file system that holds ${cache} is full`, {
    cause: error instanceof GharialError ? (error.cause ?? error) : error,
    hint: "Free some space, or move the cache with GHARIAL_CACHE.",
  });
}
