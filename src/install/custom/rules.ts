import { existsSync } from "node:fs";
import { basename } from "node:path";
import { InputError } from "../../base/errors.js";
import { DataCache, expandValue, pathsIn } from "../../engine/index.js";
import type { ManifestDocument } from "../../manifest/document.js";
import type { CustomCheckpoint } from "../../manifest/schema/manifest.js";
import { addManifest } from "../manifest-data.js";
import { TARGET } from "../open-target.js";
import { placeSteps, type Stage } from "./placement.js";

type Fault = readonly [
  key: readonly (string | number)[],
  message: string,
  details?: { hint?: string; cause?: unknown },
];

/** What is wrong with the manifest's checkpoints, short of running their modules. */
export function* checkpointProblems(document: ManifestDocument): Generator<InputError, void> {
  const { checkpoints, build } = document.manifest;
  if (checkpoints.length === 0 && !build?.order.length) return;
  const placement = placeSteps(document);
  yield* placement.problems;
  for (const [index, step] of checkpoints.entries()) {
    if (!document.isWhole(["checkpoints", index])) continue;
    const stage = placement.stageOf(step.name);
    const faults = [...shapeFaults(step, stage), ...fileFaults(step, document), ...pathFaults(step, stage, document)];
    for (const [key, message, details] of faults)
      yield document.problem(["checkpoints", index, ...key], message, details);
  }
}

function* shapeFaults(step: CustomCheckpoint, stage: Stage): Generator<Fault, void> {
  const isScript = step.run !== undefined;
  if (isScript === (step.module !== undefined)) {
    yield [[], 'a checkpoint needs either "run" or "module"'];
    return;
  }
  const inTarget = isScript && step.in !== "host";
  if (isScript && step.args !== undefined) yield [["args"], '"args" is for a module'];
  if (!isScript && step.in === "target") yield [["in"], "a module runs on the host"];
  if (!inTarget && step.network === false)
    yield [["network"], "only a script in the target can be kept off the network"];
  if (inTarget && (stage === "no-target" || stage === "empty-target")) {
    yield [[], `step "${step.name}" comes before the target has a shell`, { hint: "Put it later, or say `in: host`." }];
  }
  if (step.cache && stage === "configured") {
    yield [["cache"], `step "${step.name}" follows configure, which writes secrets, so it cannot be cached`];
  }
  const twin = step.inputs.map((path) => basename(path)).find((name, index, names) => names.indexOf(name) < index);
  if (inTarget && twin !== undefined) yield [["inputs"], `two inputs would both be /run/inputs/${twin}`];
}

function* fileFaults({ module, inputs }: CustomCheckpoint, document: ManifestDocument): Generator<Fault, void> {
  const named = [[["module"], module] as const, ...inputs.map((path, index) => [["inputs", index], path] as const)];
  for (const [key, path] of named) {
    if (path === undefined || existsSync(document.hostPath(path))) continue;
    yield [key, `there is no ${document.hostPath(path)}`, { hint: "A relative path starts at the manifest's folder." }];
  }
}

function* pathFaults(
  { run, args }: CustomCheckpoint,
  stage: Stage,
  document: ManifestDocument,
): Generator<Fault, void> {
  const data = new DataCache();
  addManifest(data, document.manifest);
  if (run !== undefined && stage !== "no-target") data.set(TARGET, { poolUuid: "", environment: "" });
  try {
    for (const path of run === undefined ? [] : pathsIn(run)) data.words(path);
    expandValue(args, (path) => data.words(path));
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    const hint = error.hint ?? (error.cause instanceof InputError ? error.cause.hint : undefined);
    const cause = error.cause instanceof Error ? error.cause.message : undefined;
    yield [[run === undefined ? "args" : "run"], error.message, { hint, cause }];
  }
}
