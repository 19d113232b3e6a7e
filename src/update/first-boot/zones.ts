// Does for each zone of an update what its first boot does for the host, before any of them boots.
import { randomUUID } from "node:crypto";
import { GharialError } from "../../base/errors.js";
import { required } from "../../base/parse.js";
import { amend, type Environment } from "../../be/list.js";
import { keptUuid } from "../../be/staging.js";
import type { System } from "../../be/system.js";
import {
  cloneZoneFor,
  createZoneEnvironment,
  snapshotZone,
  type ZoneEnvironment,
  ZoneEnvironmentList,
} from "../../be/zones.js";
import type { Pool } from "../../storage/pool.js";
import { buildSuccessor, type Snapshots, type Succession } from "./successor.js";

export interface Hosts extends Pick<Succession, "began" | "oldest"> {
  readonly from: Environment;
  readonly target: Environment;
}

/** Returns what the user should know. */
export async function carryZonesOver(system: System, hosts: Hosts): Promise<string[]> {
  const { pool } = system;
  const { from, target } = hosts;
  const zones = await ZoneEnvironmentList.read(pool);
  const parent = target.facts.uuid;
  const notes: string[] = [];
  for (const running of zones.activeOf(from.facts.uuid)) {
    const { folder } = running;
    const updated = zones.activeIn(folder, parent);
    // One without a plan was made in the update itself, during a trial.
    if (updated && !updated.facts.carryOver) continue;
    const snapshots = updated && (await takeSnapshots(pool, zones, running, updated));
    if (updated && snapshots) {
      const told = await succeed(system, hosts, updated, snapshots).catch((cause: unknown) => {
        throw new GharialError("zone-failed", `in the zone ${folder}`, { cause });
      });
      notes.push(...told.map((note) => `in the zone ${folder}, ${note}`));
    } else {
      const clone = await cloneZoneFor(pool, parent, running, { active: (updated?.facts.active ?? 0) + 1 });
      const { carryOver } = clone.facts;
      await amend({ pool }, clone, { carryOver: carryOver && { ...carryOver, tried: carryOver.base } });
      notes.push(`the zone ${folder} was installed or switched after the update was made, and so is not updated`);
    }
  }
  for (const zone of zones.of(parent)) {
    // It was uninstalled or detached after the update was made.
    if (zone.facts.carryOver && !zones.activeIn(zone.folder, from.facts.uuid)) await retire(pool, target, zone);
  }
  return notes;
}

/** Nothing, if the update's zone does not come from the one that runs. */
async function takeSnapshots(
  pool: Pool,
  zones: ZoneEnvironmentList,
  running: ZoneEnvironment,
  updated: ZoneEnvironment,
): Promise<(Snapshots & { readonly runningUuid: string }) | undefined> {
  const { carryOver } = updated.facts;
  const base = zones.snapshotWithUuid(carryOver?.base)?.name;
  if (carryOver?.from !== running.facts.uuid || base === undefined) return undefined;
  const unmerged = carryOver.format === undefined ? zones.snapshotWithUuid(carryOver.before)?.name : undefined;
  const latest = await snapshotZone(pool, running);
  return {
    base,
    running: latest.name,
    runningUuid: latest.facts.uuid,
    update: unmerged ?? (await snapshotZone(pool, updated)).name,
    tried: zones.snapshotWithUuid(carryOver.tried)?.name,
  };
}

async function succeed(
  system: System,
  { target, began, oldest }: Hosts,
  updated: ZoneEnvironment,
  snapshots: Snapshots & { readonly runningUuid: string },
): Promise<readonly string[]> {
  const { pool } = system;
  const { folder, facts } = updated;
  const carryOver = required(facts.carryOver, `the plan of the zone ${folder}`);
  let successor = updated;
  const clone: Succession["clone"] = async (origin) => {
    // With a parent that is not there, it is swept away unless it gets finished.
    successor = await createZoneEnvironment(pool, { folder, origin, facts: { parent: randomUUID(), tentative: true } });
    return { dataset: successor.dataset, zone: folder };
  };
  const uuid = target.facts.uuid;
  const { notes } = await buildSuccessor(system, { snapshots, carryOver, clone, uuid, began, oldest, isHost: false });
  const tried = (await snapshotZone(pool, successor)).facts.uuid;
  await pool.commit({ files: true });
  await amend({ pool }, successor, {
    ...facts,
    uuid: successor.facts.uuid,
    active: (facts.active ?? 0) + 1,
    tentative: undefined,
    carryOver: { ...carryOver, base: snapshots.runningUuid, format: 2, tried, before: tried },
  });
  if (await retire(pool, target, updated)) await pool.rename(successor.dataset, updated.dataset);
  return notes;
}

/** One in which services have run goes with the host's dataset of that trial. Returns whether it was destroyed. */
async function retire(pool: Pool, host: Environment, zone: ZoneEnvironment): Promise<boolean> {
  if (host.facts.carryOver?.tried !== undefined) {
    await amend({ pool }, zone, { parent: keptUuid(host.facts), carryOver: undefined });
    return false;
  }
  const { snapshots } = await ZoneEnvironmentList.read(pool);
  if (snapshots.some(({ dataset, facts }) => dataset === zone.dataset && !("automatic" in facts))) {
    await amend({ pool }, zone, { active: undefined, carryOver: undefined });
    return false;
  }
  await pool.destroy(zone.dataset);
  return true;
}
