import {
  describeError,
  GharialError,
  InputError,
  InputErrors,
  InterruptedError,
  throwProblems,
} from "../base/errors.js";
import { freeSpace } from "../base/files.js";
import { MiB } from "../base/size.js";
import type { Software } from "../manifest/schema/software.js";
import { planArchive } from "./archive/plan.js";
import { planOverlay } from "./cpio.js";
import { planDebian } from "./deb/plan.js";
import { planLive } from "./live.js";
import { planSvr4 } from "./svr4/plan.js";
import type { PlanContext, Transfer } from "./transfer.js";

/** Resolves every entry of `software`, and reports the mistakes of all of them together. */
export async function planTransfers(context: Omit<PlanContext, "path">): Promise<Transfer[]> {
  const transfers: Transfer[] = [];
  const problems: InputError[] = [];
  for (const [index, software] of context.document.manifest.software.entries()) {
    try {
      transfers.push(await planTransfer(software, { ...context, path: ["software", index] }));
    } catch (thrown) {
      const error = explainFullCache(thrown, context.cache);
      if (!(error instanceof InputErrors)) throw error;
      problems.push(...error.problems);
    }
  }
  throwProblems(problems);
  return transfers;
}

function planTransfer(software: Software, context: PlanContext): Promise<Transfer> {
  switch (software.type) {
    case "deb":
      return planDebian(software, context);
    case "ips":
    case "p5i":
      // IPS brings the x509 library along, and would add to the memory of every install.
      return import("./ips/plan.js").then(({ planIps }) => planIps(software, context));
    case "cpio":
      return planOverlay(software, context);
    case "archive":
      return planArchive(software, context);
    case "live":
      return planLive(context);
    case "svr4":
      return planSvr4(software, context);
  }
}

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
