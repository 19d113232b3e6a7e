import { InputError } from "../base/errors.js";
import type { DataSnapshot } from "./data/cache.js";
import type { StepRecord } from "./history.js";
import { describeDifferences, type IdentifiedStep } from "./identity.js";
import type { Job } from "./job.js";
import { includesKey, indexOfStep, type Step } from "./steps.js";

/** How much of the history still holds. */
export interface HistoryCheck {
  /** The number of steps that are done, and would be done the same way now. */
  readonly valid: number;
  /** The indexes of the steps that a run can start with, in rising order. */
  readonly starts: readonly number[];
  /** Why the step after the valid ones must be done again, if it was done before. */
  readonly change: string | undefined;
}

/**
 * The index of the step that a run starts with: `from`, or else the latest that is possible.
 * `steps` are those of `all` that come before the pause.
 */
export async function chooseStart(
  job: Job,
  steps: readonly IdentifiedStep[],
  all: readonly Step[],
  from?: string,
): Promise<number> {
  const { records } = job.history;
  const { valid, starts, change } = await checkHistory(job, steps);
  const nameAt = (index: number): string => JSON.stringify(all[index]?.name);
  const latest = starts.at(-1) ?? 0;
  const wanted = from === undefined ? undefined : indexOfStep(all, from);
  if (wanted === undefined) {
    const pause = all[steps.length];
    if (pause && valid === steps.length && records.length > valid) throw pauseTooEarly(pause.name);
    if (change !== undefined) job.log.warning(`${change}, so the run goes back to step ${nameAt(latest)}`);
    const isLost = latest < valid && !job.history.hasGivenUpSnapshots;
    if (isLost) reportRepair(job, `the snapshot of step ${nameAt(valid - 1)} is gone`);
    return latest;
  }
  if (starts.includes(wanted)) return wanted;
  const reason = wanted <= valid ? "the snapshot before it is gone" : (change ?? `step ${nameAt(valid)} is not done`);
  throw new InputError("not-resumable", `cannot start with step ${nameAt(wanted)}: ${reason}`, {
    hint: `A run can start with: ${starts.flatMap((index) => all[index]?.name ?? []).join(", ")}.`,
  });
}

export function pauseTooEarly(name: string): InputError {
  return new InputError("bad-range", `cannot pause before step "${name}", since the run starts after it`);
}

export function reportRepair({ errors }: Job, cause: string, place?: string): void {
  const remedy = "The steps from there on run again.";
  errors.add({ kind: "repaired", module: "engine", operation: "reading the saved state", cause, place, remedy });
}

/** Compares the history with the steps as they are now, and with the snapshots that are really there. */
export async function checkHistory(job: Job, steps: readonly IdentifiedStep[]): Promise<HistoryCheck> {
  const { records } = job.history;
  refuseOtherJob(job, steps);
  const { valid, change } = compare(records, steps, job);
  const isHandedOver = records.at(-1)?.snapshot === "handed-over";
  const present = valid > 0 && !isHandedOver ? await presentSnapshots(job) : undefined;
  const canFollow = ({ name, snapshot }: StepRecord): boolean => {
    if (snapshot === "none" || snapshot === "handed-over") return true;
    if (snapshot === "given-up") return !job.workspace || present !== undefined;
    return !job.history.hasGivenUpSnapshots && present?.includes(name) === true;
  };
  const later = records.slice(0, valid).flatMap((record, index) => (canFollow(record) ? [index + 1] : []));
  return { valid, change, starts: [0, ...later] };
}

/** Puts the history, the data cache and the workspace back to just before the step at `index`. */
export async function rollBack(job: Job, index: number, initial: DataSnapshot): Promise<void> {
  const { history, data, workspace } = job;
  const last = history.records[index - 1];
  // The history goes first: a snapshot without a record is harmless, and a record without a snapshot is not.
  history.truncate(index);
  data.load(last?.data ?? initial);
  if (history.hasGivenUpSnapshots) return;
  const target = last?.snapshot === "taken" ? last.name : undefined;
  const done = history.records.map((record) => record.name);
  // ZFS, for one, goes back only to its latest snapshot.
  if (target !== undefined) await workspace?.keepOnly(done, job);
  await workspace?.rollback(target, job);
}

function compare(
  records: readonly StepRecord[],
  steps: readonly IdentifiedStep[],
  job: Job,
): Omit<HistoryCheck, "starts"> {
  for (const [index, step] of steps.entries()) {
    const record = records[index];
    if (!record) return { valid: index, change: undefined };
    const change = changeOf(record, step) ?? lostValue(step, steps.slice(index + 1), job);
    if (change !== undefined) return { valid: index, change };
  }
  return { valid: steps.length, change: undefined };
}

function changeOf(record: StepRecord, step: IdentifiedStep): string | undefined {
  if (record.name !== step.name) return `step "${step.name}" now stands where "${record.name}" stood`;
  if (record.identity === step.identity) return undefined;
  return `the inputs of step "${step.name}" have changed (${describeDifferences([[record, step]]) || "their shape"})`;
}

/** A volatile value ends with its process, so a step that wrote one for later steps must run again. */
function lostValue(
  { name, writes }: IdentifiedStep,
  later: readonly IdentifiedStep[],
  { data }: Job,
): string | undefined {
  const lost = writes.find(
    (key) => key.half === "volatile" && !data.has(key) && later.some((step) => includesKey(step.reads, key)),
  );
  return lost && `step "${name}" wrote "${lost.name}", which is volatile`;
}

function refuseOtherJob({ name, history }: Job, steps: readonly IdentifiedStep[]): void {
  const other = history.records[0]?.job ?? name;
  if (other === name) return;
  const pairs = history.records.flatMap((record) => {
    const step = steps.find((candidate) => candidate.name === record.name);
    return step ? [[record, step] as const] : [];
  });
  const differences = describeDifferences(pairs);
  const message = `the unfinished work is that of "${other}", not of "${name}"`;
  throw new InputError("other-job", differences === "" ? message : `${message}; they differ in ${differences}`, {
    hint: `Resume it as "${other}", or give it up by starting from the beginning.`,
  });
}

/** The workspace finds itself through the persistent data, so it is shown the newest for a moment. */
async function presentSnapshots(job: Job): Promise<readonly string[] | undefined> {
  const { workspace, data, history } = job;
  const newest = history.records.at(-1);
  if (!workspace || !newest) return undefined;
  const objects = data.persistent.deleteChildren();
  try {
    data.load(newest.data);
    return await workspace.snapshots(job);
  } finally {
    data.persistent.deleteChildren();
    data.persistent.insert(objects);
  }
}
