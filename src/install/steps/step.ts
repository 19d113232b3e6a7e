import type { Operation } from "../../base/log.js";
import { required } from "../../base/parse.js";
import { type Checkpoint, type CheckpointContext, Engine, type InputContext, LogFiles } from "../../engine/index.js";
import { OpenTarget } from "../open-target.js";
import type { InstallPlan } from "../plan.js";

/** A checkpoint that is given its job's services. Those are open resources, so they stay out of the data cache. */
export interface JobStep<Services>
  extends Pick<Checkpoint, "name" | "description" | "writes" | "cache" | "cacheName" | "final"> {
  readonly estimate?: number | ((services: Services) => number);
  readonly inputs?: (services: Services, context: InputContext) => unknown;
  readonly localInputs?: (services: Services) => unknown;
  readonly showsLocalInputs?: (services: Services) => boolean;
  readonly run: (services: Services, context: CheckpointContext) => Promise<void> | void;
}

/** What every step of an install or a build is given. */
export interface InstallServices {
  readonly plan: InstallPlan;
  readonly target: OpenTarget;
  /** A dry run has none. */
  readonly logs?: LogFiles;
  /** What scripts on the host get in their environment, beside the variables that describe the step. */
  readonly hostVariables?: Readonly<Record<string, string>>;
}

export type InstallStep = JobStep<InstallServices>;

/** A job has no services until it is planned. Without them, the checkpoint can only be listed. */
export function bindStep<Services>(step: JobStep<Services>, services: Services | undefined): Checkpoint {
  const { estimate, inputs, localInputs, showsLocalInputs, run, ...fixed } = step;
  const planned = (): Services => required(services, "the job's plan");
  return {
    ...fixed,
    estimate: typeof estimate === "function" ? (services === undefined ? undefined : estimate(services)) : estimate,
    inputs: inputs && ((context) => inputs(planned(), context)),
    localInputs: localInputs && (() => localInputs(planned())),
    showsLocalInputs: showsLocalInputs && (() => showsLocalInputs(planned())),
    run: (context) => run(planned(), context),
  };
}

/** Runs a job that is never resumed or cached, so the steps are not asked for their inputs. */
export async function runSteps<Services>(
  steps: readonly JobStep<Services>[],
  services: Services,
  { log, signal }: Operation,
): Promise<void> {
  const engine = new Engine({ log });
  for (const step of steps) engine.register(bindStep({ ...step, inputs: undefined }, services));
  await engine.run({ signal });
}
