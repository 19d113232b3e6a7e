import type { Environment } from "../../be/survey.js";
import { amendZone, cloneZoneFor, snapshotZone, type ZoneEnvironment, ZoneSurvey } from "../../be/zones.js";
import type { Pool } from "../../storage/pool.js";
import { mergeSystems } from "./merge.js";

/**
 * Does for each zone of an update what the carry-over does for the host, before any of them boots.
 * Returns what the user should know.
 */
export async function carryZonesOver(pool: Pool, from: Environment, target: Environment): Promise<string[]> {
  const zones = await ZoneSurvey.take(pool);
  const parent = target.facts.uuid;
  const notes: string[] = [];
  for (const old of zones.activeOf(from.facts.uuid)) {
    const updated = zones.activeIn(old.folder, parent);
    // One without a plan was made in the update itself, during a trial.
    if (updated && !updated.facts.carryOver) continue;
    if (updated?.facts.carryOver?.from === old.facts.uuid && (await mergeZone(pool, zones, old, updated))) continue;
    await cloneZoneFor(pool, parent, old, { active: (updated?.facts.active ?? 0) + 1 });
    notes.push(`the zone ${old.folder} was installed or switched after the update was made, and so is not updated`);
  }
  for (const { folder, dataset, facts } of zones.of(parent)) {
    // It was uninstalled or detached after the update was made.
    if (facts.carryOver && !zones.activeIn(folder, from.facts.uuid)) await pool.destroy(dataset);
  }
  return notes;
}

/** Returns false if the snapshot to start from is gone. */
async function mergeZone(
  pool: Pool,
  zones: ZoneSurvey,
  old: ZoneEnvironment,
  target: ZoneEnvironment,
): Promise<boolean> {
  const plan = target.facts.carryOver;
  const base = zones.snapshotWithUuid(plan?.base);
  if (!plan || !base) return false;
  let before = zones.snapshotWithUuid(plan.before)?.name;
  if (before === undefined) {
    const taken = await snapshotZone(pool, target);
    await amendZone(pool, target, { carryOver: { ...plan, before: taken.uuid } });
    await pool.commit();
    before = taken.name;
  }
  const latest = await snapshotZone(pool, old);
  await using original = await pool.open(base.name);
  await using written = await pool.open(latest.name);
  await using updated = await pool.open(before);
  await using live = await pool.open(target.dataset);
  let carryOver = { from: plan.from, base: plan.base };
  try {
    mergeSystems({ base: original.root, old: written.root, updated: updated.root, target: live.root });
    await pool.commit({ files: true });
    carryOver = { from: plan.from, base: latest.uuid };
  } finally {
    // Even after a failure the zone may boot, and what it then writes must not be overwritten from an old snapshot.
    await amendZone(pool, target, { carryOver });
  }
  return true;
}
