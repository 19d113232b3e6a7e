import { stageRecords } from "../apply/records.js";
import { Transaction } from "../apply/transaction.js";
import { makePlan } from "../plan/make-plan.js";
import type { Plan, PlanOptions, Request } from "../plan/plan.js";
import type { Image } from "./image.js";
import { Known, type KnownOptions } from "./known.js";

/**
 * Changes a scratch image's records as a request would, and installs no file. A series of requests can so be resolved
 * and checked for clashes before the place that they are meant for exists.
 */
export async function dryRun(
  image: Image,
  request: Request,
  options: KnownOptions & PlanOptions,
): Promise<Plan | undefined> {
  using _lock = image.lock();
  const known = await Known.open(image, options);
  const plan = await makePlan(image, request, known, { checksSignatures: false, ...options });
  if (!plan) return undefined;
  using tx = new Transaction(image);
  await stageRecords(tx, image, plan, await known.fetcher());
  await tx.commit();
  image.reload();
  return plan;
}
