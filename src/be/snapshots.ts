import { randomUUID } from "node:crypto";
import { GharialError } from "../base/errors.js";
import { splitSnapshotName } from "../storage/pool.js";
import { encodeFacts, type SnapshotFacts } from "./facts.js";
import { automaticSnapshotName, checkName } from "./names.js";
import type { Environment, Survey } from "./survey.js";
import type { System } from "./system.js";

export interface TakenSnapshot {
  /** The pool's name for it. */
  readonly name: string;
  readonly facts: SnapshotFacts & { readonly uuid: string };
}

/** Without a name it is an automatic one, which lasts only while something needs it. */
export async function takeSnapshot(
  { pool }: System,
  survey: Survey,
  { dataset, facts: { kernelArguments, bootFiles } }: Environment,
  label?: string,
): Promise<TakenSnapshot> {
  if (label !== undefined) checkName(label, "snapshot");
  const name = `${dataset}@${label ?? unusedLabel(survey)}`;
  const facts = { uuid: randomUUID(), kernelArguments, bootFiles, automatic: label === undefined || undefined };
  await pool.snapshot(name, encodeFacts(facts));
  return { name, facts };
}

/** Unique in the whole pool, because ZFS hands snapshots from one dataset to another. */
function unusedLabel(survey: Survey): string {
  return automaticSnapshotName(new Set(survey.snapshots.map(({ name }) => splitSnapshotName(name)[1] ?? "")));
}

/** `text` is `BE@NAME`, or `BE` for a name made of the time. Returns the former. */
export async function createSnapshot(system: System, survey: Survey, text: string): Promise<string> {
  const [owner, label = unusedLabel(survey)] = splitSnapshotName(survey.localName(text));
  const name = `${owner}@${label}`;
  const environment = survey.get(owner);
  if (survey.snapshots.some((snapshot) => snapshot.name === name)) {
    throw new GharialError("name-taken", `there is a snapshot "${name}" already`);
  }
  await takeSnapshot(system, survey, environment, label);
  await system.pool.commit();
  return name;
}
