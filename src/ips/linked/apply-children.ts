import { existsSync } from "node:fs";
import { join } from "node:path";
import { GharialError, hasCode } from "../../base/errors.js";
import { removeTree } from "../../base/files.js";
import { Scope } from "../../base/scope.js";
import { finishActuators } from "../apply/actuators.js";
import { type StagedPlan, stagePlan } from "../apply/apply.js";
import { ACTUATORS_OWED } from "../apply/journal.js";
import { mapConcurrently } from "../collections.js";
import { SYSTEM_METADATA } from "../image/image.js";
import { inChild } from "./children.js";
import {
  type ChildOptions,
  type ChildPlan,
  createZoneImage,
  type Parent,
  planChild,
  widthOf,
} from "./plan-children.js";

/**
 * Carries out the plans of a parent and its children. All are staged before any is committed, so a full disk or a
 * damaged payload in one image leaves all of them as they were.
 */
export async function applyWithChildren(
  parent: Parent,
  children: readonly ChildPlan[],
  options: ChildOptions,
): Promise<void> {
  await using scope = new Scope();
  const own = parent.plan && scope.use(await stagePlan(parent.image, parent.plan, parent.known, options));
  const staged = await mapConcurrently(children, widthOf(options), async (planned) => ({
    child: planned.child,
    change: await inChild(planned.child, () => stageChild(parent, planned, scope, options)),
  }));

  // Once the parent has changed, every child that can follow must do so, even after an interrupt.
  const failures: unknown[] = [];
  options.signal?.throwIfAborted();
  await own?.commit().catch((error: unknown) => {
    if (!hasCode(error, "actuator-timeout")) throw error;
    failures.push(error);
  });
  await mapConcurrently(staged, widthOf(options), ({ child, change }) =>
    inChild(child, () => change?.commit()).catch((error: unknown) => void failures.push(error)),
  );
  const cause = failures.find((error) => !hasCode(error, "actuator-timeout"));
  if (cause !== undefined) {
    const hint = "Remove the cause, and repeat the command.";
    throw new GharialError("child-failed", "the change is made, but not in every child image", { cause, hint });
  }
  if (failures.length > 0) throw failures[0];
}

async function stageChild(
  parent: Parent,
  foreseen: ChildPlan,
  scope: Scope,
  options: ChildOptions,
): Promise<Pick<StagedPlan, "commit"> | undefined> {
  const { child } = foreseen;
  let isCommitted = false;
  let planned: ChildPlan | undefined = foreseen;
  if (foreseen.image.root !== child.root) {
    const records = join(child.root, SYSTEM_METADATA);
    const wereThere = existsSync(records);
    const image = await createZoneImage(child.root, parent);
    scope.defer(() => isCommitted || wereThere || removeTree(records));
    scope.use(image.lock());
    planned = await planChild(parent, child, image, foreseen.request, options);
  }
  if (!planned) return undefined;

  const { image, plan, known } = planned;
  const { log, signal, index, actuatorSeconds } = options;
  const services = child.run && { run: child.run, note: `${ACTUATORS_OWED}.${encodeURIComponent(child.name)}` };
  if (services) await finishActuators({ log, ...services });
  const staged = scope.use(await stagePlan(image, plan, known, { log, signal, index, actuatorSeconds, services }));
  return {
    async commit(): Promise<void> {
      isCommitted = true;
      await staged.commit();
      if (!plan.isOnlyRecord) options.onChild?.(image, { plan });
      if (services && plan.rebootNeeded)
        log?.warning(`${child.name} must be rebooted, since files that it uses changed`);
    },
  };
}
