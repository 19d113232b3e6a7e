import { GharialError } from "../../base/errors.js";
import type { MountedSystem } from "../../base/sandbox.js";
import { type Checkpoint, type CheckpointContext, type CheckpointData, loadCheckpoint } from "../../engine/index.js";
import { openSite } from "../keys.js";
import type { Stage } from "./placement.js";

/** What a manifest's module is given. */
export interface ModuleContext<Args = unknown> extends CheckpointContext<Args> {
  /** The system that is being installed, once the `target` step has run. */
  readonly system: MountedSystem | undefined;
}

/** Loads a module that the manifest names. */
export async function moduleStep(
  name: string,
  file: string,
  stage: Stage,
  cached: boolean,
): Promise<Checkpoint<unknown>> {
  const loaded = await loadCheckpoint(name, file);
  return {
    ...loaded,
    async run(context): Promise<void> {
      const system = stage === "no-target" ? undefined : (await openSite(context)).system;
      const given: ModuleContext = { ...context, system, data: cached ? withoutPaths(context.data) : context.data };
      await loaded.run(given);
    },
  };
}

/** What a cached step reads must be among its inputs, and we cannot know beforehand what it will ask. */
function withoutPaths(data: CheckpointData): CheckpointData {
  const refuse = (): never => {
    throw new GharialError("undeclared-data", "a module whose result is cached cannot use paths", {
      hint: "Give it the values as %{path} in `args`, or say `cache: false`.",
    });
  };
  return { ...data, query: refuse, words: refuse };
}
