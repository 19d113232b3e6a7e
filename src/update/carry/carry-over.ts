import { describeError } from "../../base/errors.js";
import { exclusively } from "../../be/change.js";
import type { CarryOver, EnvironmentFacts } from "../../be/facts.js";
import { takeSnapshot } from "../../be/snapshots.js";
import { amend, type Environment, Survey } from "../../be/survey.js";
import type { System } from "../../be/system.js";
import { lostPackageWarnings } from "../pending.js";
import { accept } from "../trial.js";
import { releaseHeldWrites } from "./held.js";
import { mergeSystems } from "./merge.js";
import { carryZonesOver } from "./zones.js";

const MOST_NOTES = 4;

/**
 * Brings into an update all that was written in the old boot environment since the update was made. It runs when
 * the update boots, on the running boot environment unless one is named, and again at each boot until that is accepted.
 *
 * It reads only snapshots, so after a power cut the next run comes to the same result.
 */
export async function carryOver(system: System, name?: string): Promise<void> {
  await exclusively(system, async (survey) => {
    const target = name === undefined ? survey.running : survey.get(name);
    const plan = target?.facts.carryOver;
    if (!target || !plan) return;
    try {
      const merged = await merge(system, survey, target, plan);
      if (target === survey.default) await accept(system, merged);
      else await system.pool.commit();
    } catch (error) {
      // The boot may go on, and what is written then must not be overwritten from an old snapshot.
      const notes = withNotes(target, [`the carry-over failed: ${describeError(error).slice(0, 300)}`]);
      await amend(system, target, { ...notes, carryOver: { ...plan, before: undefined } });
      throw error;
    }
  });
}

async function merge(system: System, survey: Survey, target: Environment, plan: CarryOver): Promise<Environment> {
  const { pool } = system;
  const [from, base] = [survey.withUuid(plan.from), survey.snapshotWithUuid(plan.base)];
  await using live = await pool.open(target.dataset);
  if (!from || !base) {
    await releaseHeldWrites(pool, live.root, target.created);
    const note = `nothing was carried over into ${target.name}: the boot environment that it came from is gone`;
    return await amend(system, target, { ...withNotes(target, [note]), carryOver: undefined });
  }

  const ofZones = await carryZonesOver(pool, from, target);
  const before =
    survey.snapshotWithUuid(plan.before)?.snapshot.name ?? (await rememberBefore(system, survey, target, plan));
  const latest = await takeSnapshot(system, await Survey.take(system), from);
  await using original = await pool.open(base.snapshot.name);
  await using old = await pool.open(latest.name);
  await using updated = await pool.open(before);
  mergeSystems({ base: original.root, old: old.root, updated: updated.root, target: live.root });
  await pool.commit({ files: true });

  const notes = withNotes(target, [...ofZones, ...(await lostPackageWarnings(system, survey, target))]);
  const merged = await amend(system, target, { ...notes, carryOver: { from: plan.from, base: latest.facts.uuid } });
  await releaseHeldWrites(pool, live.root, target.created);
  return merged;
}

async function rememberBefore(system: System, survey: Survey, target: Environment, plan: CarryOver): Promise<string> {
  const { name, facts } = await takeSnapshot(system, survey, target);
  await amend(system, target, { carryOver: { ...plan, before: facts.uuid } });
  await system.pool.commit();
  return name;
}

function withNotes({ facts: { update } }: Environment, more: readonly string[]): Partial<EnvironmentFacts> {
  const lasting = (update?.notes ?? []).filter((note) => !note.startsWith("the carry-over failed"));
  return { update: update && { ...update, notes: [...new Set([...lasting, ...more])].slice(-MOST_NOTES) } };
}
