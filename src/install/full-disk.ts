import { GharialError } from "../base/errors.js";
import { freeSpace } from "../base/files.js";
import { MiB } from "../base/size.js";
import { StepError } from "../engine/index.js";

/** A file system may refuse writes while it still counts a little as free. */
const AS_GOOD_AS_FULL = 16 * MiB;

/** An image is sparse. When the disk beneath it fills up, the file systems in it see only I/O errors. */
export function explainFullDisk(error: unknown, place: string): unknown {
  if (!(error instanceof StepError) || freeSpace(place) >= AS_GOOD_AS_FULL) return error;
  const details = { cause: error.cause, hint: "Make room there." };
  const cause = new GharialError("no-space", `the file system that holds ${place} is full`, details);
  return new StepError(error.steps, cause, error.hint);
}
