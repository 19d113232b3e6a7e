import { GharialError } from "../base/errors.js";
import type { Operation } from "../base/log.js";
import { run } from "../base/run.js";
import { createEmptyEnvironment } from "../be/first.js";
import { datasetOf } from "../be/names.js";
import { createPool, openPool } from "../storage/backends.js";
import { sharedDatasetName } from "../storage/layout.js";
import type { FstabEntry } from "../storage/mounts.js";
import type { Dataset, Pool } from "../storage/pool.js";
import type { Destination } from "./destination.js";
import type { OpenDisks } from "./open-disks.js";
import type { PoolPlan, Reserve, TargetPlan } from "./plan.js";
import { redundancyOf } from "./pools.js";

export const DUMP_FOLDER = "/var/crash";

/** The pools that the system mounts. */
export function poolsInUse({ pools }: TargetPlan): PoolPlan[] {
  return pools.filter(({ settings }) => settings.action === "create" || settings.action === "existing");
}

export async function openPlannedPool({ members }: PoolPlan, disks: OpenDisks): Promise<Pool> {
  return openPool(await disks.devices(members));
}

export interface PopulateContext extends Operation {
  readonly environment: string;
  readonly disks: OpenDisks;
  readonly destination: Pick<Destination, "noteMade" | "hasMade">;
}

/** Makes or opens a pool, gives it the datasets that it lacks, and returns its uuid. It can be repeated. */
export async function populatePool(plan: PoolPlan, context: PopulateContext): Promise<string> {
  const { settings, members, datasets, root } = plan;
  const { disks, destination, log, signal } = context;
  const striped = redundancyOf(settings, members[0]?.vdev) === "none";
  const spec = { type: "btrfs", name: settings.name, devices: await disks.devices(members), striped } as const;
  const isNew = settings.action === "create";
  await using pool = await (isNew ? createPool(spec, { log, signal }) : openPool(spec.devices));
  if (isNew) destination.noteMade(pool.uuid);
  else if (pool.uuid !== plan.uuid)
    throw new GharialError("disk-changed", `the pool ${pool.name} is not the one planned`);
  if (root) await makeEnvironment(pool, plan, context);

  const present = (await pool.list()).datasets;
  const isAt = (mountpoint: string): boolean => present.some((dataset) => dataset.mountpoint === mountpoint);
  for (const mountpoint of datasets.deleted.filter(isAt)) await pool.destroy(sharedDatasetName(mountpoint));
  for (const dataset of datasets.shared.filter(({ mountpoint }) => !isAt(mountpoint))) {
    await pool.create(sharedDatasetName(dataset.mountpoint), dataset);
  }
  return pool.uuid;
}

async function makeEnvironment(
  pool: Pool,
  plan: PoolPlan,
  { environment, destination }: PopulateContext,
): Promise<void> {
  const name = datasetOf(environment);
  const find = async (): Promise<Dataset | undefined> => (await pool.list()).datasets.find((one) => one.name === name);
  const earlier = await find();
  if (earlier && !destination.hasMade(earlier.facts.uuid ?? "")) {
    throw new GharialError("be-exists", `the pool ${pool.name} already has a boot environment ${environment}`, {
      hint: "Give the manifest another name.",
    });
  }
  if (earlier) await pool.destroy(name);
  await createEmptyEnvironment(pool, environment, {
    ...plan.settings.datasetOptions,
    ...plan.settings.environmentOptions,
  });
  destination.noteMade((await find())?.facts.uuid ?? name);
  for (const { mountpoint, properties } of plan.datasets.inEnvironment) {
    await pool.createChild(name, mountpoint.slice(1), properties);
  }
}

export async function formatReserves(plan: TargetPlan, disks: OpenDisks, operation: Operation): Promise<void> {
  for (const { role, ...member } of newReserves(plan)) {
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

/** Those that the system uses. */
export function reservesOf(plan: TargetPlan): Reserve[] {
  return [...newReserves(plan), ...plan.oldReserves];
}

function newReserves({ disks }: TargetPlan): Reserve[] {
  return disks.flatMap(({ before, created }) =>
    created.flatMap(({ role, number }) =>
      role === "swap" || role === "dump" ? [{ role, disk: before.path, partition: number }] : [],
    ),
  );
}
