import type { Image } from "../image/image.js";
import type { Known } from "../image/known.js";
import { Claims } from "./claims.js";
import type { Plan, PlanOptions, Request } from "./plan.js";

/** Works out what a request means for an image, and changes nothing. There is no plan if there is nothing to do. */
export async function makePlan(
  image: Image,
  request: Request,
  known: Known,
  operation: PlanOptions = {},
): Promise<Plan | undefined> {
  if (request.kind === "fix" || request.kind === "revert") {
    return (await import("./repair.js")).planRepair(image, request, operation);
  }
  if (request.kind === "dehydrate" || request.kind === "rehydrate") {
    return (await import("./hydrate.js")).planHydration(image, request);
  }
  // Machines ask for updates far more often than there are any, so that answer does not even load the solver.
  const updatesAll = request.kind === "update" && request.patterns.length === 0 && !request.reject?.length;
  const isChild = (operation.parent ?? image.parent) !== undefined;
  if (updatesAll && !isChild && !image.packages.some((installed) => known.mayHaveSuccessor(installed)))
    return undefined;
  return (await import("./packages.js")).planPackages(image, request, known, operation);
}

export function emptyPlan(image: Image): Plan {
  const records = { config: image.config, mediations: image.state.mediations, claims: new Claims(image) };
  return { ...records, packages: [], changes: [], licences: [], rebootNeeded: false };
}
