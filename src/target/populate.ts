import type { Operation } from "../base/log.js";
import { run } from "../base/run.js";
import { createEmptyEnvironment } from "../be/first.js";
import { datasetOf } from "../be/names.js";
import { createPool, openPool } from "../storage/backends.js";
import { sharedDatasetName } from "../storage/layout.js";
import type { FstabEntry } from "../storage/mounts.js";
import type { Pool } from "../storage/pool.js";
import type { OpenDisks } from "./open-disks.js";
import type { PoolPlan, TargetPlan } from "./plan.js";
import { redundancyOf } from "./pools.js";

export const DUMP_FOLDER = "/var/crash";

/** The pools that the system mounts. */
export function poolsInUse({ pools }: TargetPlan): PoolPlan[] {
  return pools.filter(({ settings }) => settings.action === "create" || settings.action === "existing");
}

export async function openPlannedPool({ members }: PoolPlan, disks: OpenDisks): Promise<Pool> {
  return openPool(await disks.devices(members));
}

/** Makes or opens a pool, gives it the datasets that it lacks, and returns its uuid. It can be repeated. */
export async function populatePool(
  plan: PoolPlan,
  environment: string,
  disks: OpenDisks,
  operation: Operation,
): Promise<string> {
  const { settings, members, datasets, root } = plan;
  const striped = redundancyOf(settings, members[0]?.vdev) === "none";
  const spec = { type: "btrfs", name: settings.name, devices: await disks.devices(members), striped } as const;
  await using pool = await (settings.action === "create" ? createPool(spec, operation) : openPool(spec.devices));

  const present = (await pool.list()).datasets;
  const isAt = (mountpoint: string): boolean => present.some((dataset) => dataset.mountpoint === mountpoint);
  for (const mountpoint of datasets.deleted.filter(isAt)) await pool.destroy(sharedDatasetName(mountpoint));
  for (const dataset of datasets.shared.filter(({ mountpoint }) => !isAt(mountpoint))) {
    await pool.create(sharedDatasetName(dataset.mountpoint), dataset);
  }
  if (root) {
    // The plan chose a free name, so only an earlier try of this very install can have taken it.
    if (present.some(({ name }) => name === datasetOf(environment))) await pool.destroy(datasetOf(environment));
    const properties = { ...settings.datasetOptions, ...settings.environmentOptions };
    const dataset = await createEmptyEnvironment(pool, environment, properties);
    for (const child of datasets.inEnvironment)
      await pool.createChild(dataset, child.mountpoint.slice(1), child.properties);
  }
  return pool.uuid;
}

export async function formatReserves(plan: TargetPlan, disks: OpenDisks, operation: Operation): Promise<void> {
  for (const { role, ...member } of reservesOf(plan)) {
    const [device = ""] = await disks.devices([member]);
    if (role === "swap") await run("mkswap", ["--label", "swap", device], operation);
    else await run("mkfs.ext4", ["-q", "-F", "-L", "dump", "-m", "0", "-O", "^has_journal", device], operation);
  }
}

/** With `nofail`, since one half of a mirror must boot without the other's swap. */
export function reserveFstab(plan: TargetPlan, disks: OpenDisks): FstabEntry[] {
  return reservesOf(plan).map(({ role, ...member }) => {
    const place = role === "swap" ? { mountpoint: "none", type: "swap" } : { mountpoint: DUMP_FOLDER, type: "ext4" };
    const options = ["nofail", "x-systemd.device-timeout=30"];
    return { source: `PARTUUID=${disks.partition(member).uuid}`, ...place, options };
  });
}

export function reservesOf({ disks }: TargetPlan): { role: "swap" | "dump"; disk: string; partition: number }[] {
  return disks.flatMap(({ before, created }) =>
    created.flatMap(({ role, number }) =>
      role === "swap" || role === "dump" ? [{ role, disk: before.path, partition: number }] : [],
    ),
  );
}
