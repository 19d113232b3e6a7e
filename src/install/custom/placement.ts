import { InputError } from "../../base/errors.js";
import { Engine } from "../../engine/index.js";
import type { ManifestDocument } from "../../manifest/document.js";
import { standardSteps } from "../steps/index.js";

/** How far the install has come when a step runs. */
export type Stage = "no-target" | "empty-target" | "system" | "configured";

export interface Placement {
  /** The names of all the steps, the manifest's included. */
  readonly order: readonly string[];
  readonly problems: readonly InputError[];
  stageOf(name: string): Stage;
}

/** Finds the place of each of the manifest's checkpoints, without loading any module. */
export function placeSteps(document: ManifestDocument): Placement {
  const engine = new Engine();
  for (const step of standardSteps(document.manifest)) engine.register(step);
  const [, target = "", baseSystem = ""] = engine.stepNames;
  const problems: InputError[] = [];
  for (const [index, { name, before, after }] of document.manifest.checkpoints.entries()) {
    try {
      engine.register({ name, run: () => undefined }, { before: before ?? (after ? undefined : "finish"), after });
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      const key = engine.stepNames.includes(name) ? "name" : after ? "after" : "before";
      problems.push(document.problem(["checkpoints", index, key], error.message, { hint: error.hint }));
    }
  }
  const order = engine.stepNames;
  const stageOf = (name: string): Stage => {
    const follows = (other: string): boolean => !order.includes(name) || order.indexOf(name) > order.indexOf(other);
    if (follows("configure")) return "configured";
    if (follows(baseSystem)) return "system";
    return follows(target) ? "empty-target" : "no-target";
  };
  return { order, problems, stageOf };
}
