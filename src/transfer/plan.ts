import { type InputError, InputErrors, throwProblems } from "../base/errors.js";
import type { Software } from "../manifest/schema/software.js";
import { planArchive } from "./archive/plan.js";
import { planOverlay } from "./cpio.js";
import { planDebian } from "./deb/plan.js";
import { explainFullCache } from "./full-cache.js";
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
