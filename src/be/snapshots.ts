import { randomUUID } from "node:crypto";
import { GharialError } from "../base/errors.js";
import { type Pool, splitSnapshotName } from "../storage/pool.js";
import { encodeFacts, type SnapshotFacts } from "./facts.js";
import type { Environment, EnvironmentList } from "./list.js";
import { automaticSnapshotName, checkName } from "./names.js";
import type { System } from "./system.js";

/** A snapshot to clone or to send. */
export interface SnapshotSource {
  /** The pool's name for it. */
  readonly name: string;
  readonly facts: SnapshotFacts;
}

export interface TakenSnapshot extends SnapshotSource {
  readonly facts: SnapshotFacts & { readonly uuid: string };
}

/** Without a name it is an automatic one, which lasts only while something needs it. */
export async function takeSnapshot(
  { pool }: System,
  list: EnvironmentList,
  { dataset, facts: { kernelArguments, bootFiles } }: Environment,
  label?: string,
): Promise<TakenSnapshot> {
  if (label !== undefined) checkName(label, "snapshot");
  const name = `${dataset}@${label ?? unusedLabel(list)}`;
  return recordSnapshot(pool, name, { kernelArguments, bootFiles, automatic: label === undefined || undefined });
}

/** Takes a snapshot with these facts and a new uuid. */
export async function recordSnapshot(pool: Pool, name: string, given: SnapshotFacts): Promise<TakenSnapshot> {
  const facts = { uuid: randomUUID(), ...given };
  await pool.snapshot(name, encodeFacts(facts));
  return { name, facts };
}

/** Unique in the whole pool, because ZFS hands snapshots from one dataset to another. */
function unusedLabel(list: EnvironmentList): string {
  return automaticSnapshotName(new Set(labelsOf(list.snapshots)));
}

/** What follows the `@` of each. */
export function labelsOf(snapshots: readonly { readonly name: string }[]): string[] {
  return snapshots.flatMap(({ name }) => splitSnapshotName(name)[1] ?? []);
}

/** `text` is `BE@NAME`, or `BE` for a name made of the time. Returns the former. */
export async function createSnapshot(system: System, list: EnvironmentList, text: string): Promise<string> {
  const [owner, label = unusedLabel(list)] = splitSnapshotName(list.localName(text));
  const name = `${owner}@${label}`;
  const environment = list.get(owner);
  if (list.snapshots.some((snapshot) => snapshot.name === name)) {
    throw new GharialError("name-taken", `there is a snapshot "${name}" already`);
  }
  await takeSnapshot(system, list, environment, label);
  await system.pool.commit();
  return name;
}

/** A hold keeps a dataset or a snapshot from being destroyed. It is a shared lock, and so ends with its holder. */
export function holdDataset(pool: Pool, dataset: string, shownAs: string): Disposable {
  const lock = pool.tryLock({ dataset, shared: true });
  if (lock) return lock;
  throw new GharialError("busy", `another command is changing ${shownAs}`);
}

export function isHeld(pool: Pool, snapshot: string): boolean {
  using lock = pool.tryLock({ dataset: snapshot });
  return lock === undefined;
}

export function refuseHeld(pool: Pool, snapshot: string, shownAs: string): void {
  if (!isHeld(pool, snapshot)) return;
  throw new GharialError("busy", `another command is reading ${shownAs}`, { hint: "Try again when it has finished." });
}
