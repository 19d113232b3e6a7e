import { InputError } from "../../base/errors.js";
import { didYouMean } from "../../base/suggest.js";
import { Engine, Key } from "../../engine/index.js";
import type { ManifestDocument } from "../../manifest/document.js";
import { isOutputStep, OUTPUT_STEPS, outputSteps } from "../../manifest/schema/build.js";
import { TARGET } from "../open-target.js";
import { installSteps } from "../steps/index.js";
import { transferStepName } from "../steps/transfer.js";

/** How far the install has come when a step runs. */
export type Stage = "no-target" | "empty-target" | "system" | "configured";

export interface Placement {
  /** The names of all the steps, the manifest's included. */
  readonly order: readonly string[];
  /** Those that only a build runs: the outputs', and the manifest's own among them. */
  readonly buildOnly: readonly string[];
  readonly problems: readonly InputError[];
  stageOf(name: string): Stage;
}

const LAST = "finish";

/** Finds the place of each of the manifest's checkpoints, without loading any module. */
export function placeSteps(document: ManifestDocument): Placement {
  const { manifest } = document;
  const engine = new Engine();
  const standard = [...installSteps(manifest).keys()];
  for (const name of standard) engine.register({ name, run: () => undefined });
  const ofOutputs = outputSteps(manifest.outputs);
  for (const name of ofOutputs) engine.register({ name, run: () => undefined }, { before: LAST });

  const problems: InputError[] = [];
  // What a step does to the system must show in every output.
  const systemIsDone = ofOutputs[0] ?? LAST;
  for (const [index, { name, after, before = after ? undefined : LAST }] of manifest.checkpoints.entries()) {
    if (after === LAST && before === undefined && !engine.stepNames.includes(name)) {
      const message = `step "${name}" cannot follow "${LAST}", which is final`;
      problems.push(document.problem(["checkpoints", index, "after"], message, { hint: `Put it before "${LAST}".` }));
      continue;
    }
    try {
      engine.register({ name, run: () => undefined }, { before: before === LAST ? systemIsDone : before, after });
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      const key = engine.stepNames.includes(name) ? "name" : after ? "after" : "before";
      problems.push(document.problem(["checkpoints", index, key], error.message, { hint: error.hint }));
    }
  }
  const order = reorder(engine.stepNames, standard, document, problems);
  const stageOf = (name: string): Stage => {
    const follows = (other: string): boolean => !order.includes(name) || order.indexOf(name) > order.indexOf(other);
    if (follows("configure")) return "configured";
    if (follows(transferStepName(manifest, 0))) return "system";
    return follows("target") ? "empty-target" : "no-target";
  };
  const firstOutput = order.findIndex((name) => ofOutputs.some((step) => step === name));
  return { order, problems, stageOf, buildOnly: firstOutput < 0 ? [] : order.slice(firstOutput, -1) };
}

/** A step that follows `target` finds the target through the data that `target` wrote. */
export function keysReadAt(stage: Stage): Key[] {
  return stage === "no-target" ? [] : [TARGET];
}

/** The steps that `build.order` lists trade places, so that they come in that order. The others stay where they are. */
function reorder(
  names: readonly string[],
  standard: readonly string[],
  document: ManifestDocument,
  problems: InputError[],
): readonly string[] {
  const listed = document.manifest.build?.order ?? [];
  const refuse = (name: string, message: string, hint?: string): void => {
    problems.push(document.problem(["build", "order", listed.lastIndexOf(name)], message, { hint }));
  };
  const known = problems.length;
  for (const [index, name] of listed.entries()) {
    const hint = didYouMean(name, names) ?? `The steps are: ${names.join(", ")}.`;
    if (!names.includes(name)) refuse(name, `there is no step "${name}"`, hint);
    else if (listed.indexOf(name) < index) refuse(name, `step "${name}" is given twice`);
  }
  if (problems.length > known) return names;

  const pending = [...listed];
  const order = names.map((name) => (listed.includes(name) ? (pending.shift() ?? name) : name));
  for (const [index, name] of order.entries()) {
    const late = needsOf(name, names, standard).find((need) => order.indexOf(need) > index);
    if (late) refuse(listed.includes(name) ? name : late, `step "${name}" cannot come before "${late}"`);
  }
  return problems.length > known ? names : order;
}

function needsOf(name: string, names: readonly string[], standard: readonly string[]): readonly string[] {
  if (name === LAST) return names.slice(0, -1);
  if (isOutputStep(name) && names.includes("packages")) return [...standard.slice(0, -1), ...OUTPUT_STEPS[name]];
  return standard.slice(0, Math.max(0, Math.min(standard.indexOf(name), standard.indexOf("transfer") + 1)));
}
