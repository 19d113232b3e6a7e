import { randomUUID } from "node:crypto";
import { GharialError } from "../base/errors.js";
import type { Operation } from "../base/log.js";
import { Scope } from "../base/scope.js";
import { parseSize } from "../base/size.js";
import { lockAtOnce } from "../be/change.js";
import { createEmptyEnvironment } from "../be/first.js";
import { datasetOf } from "../be/names.js";
import { clearUnfinished } from "../be/unfinished.js";
import { runFormatter } from "../block/format.js";
import type { Keyring } from "../block/luks/keyring.js";
import { obtainPassphrase } from "../block/passphrase.js";
import { DeviceStack } from "../block/stack.js";
import { BACKENDS, createPoolOn, openPool } from "../storage/backends.js";
import { sharedDatasetName, UNMOUNTED } from "../storage/layout.js";
import type { Dataset, DeviceGroup, OpenOptions, Pool, PoolSpec } from "../storage/pool.js";
import type { Destination } from "./destination.js";
import type { PoolPlan, Reserve, TargetPlan } from "./plan.js";
import { redundancyOf } from "./pools.js";

/** The pools that the system mounts. */
export function poolsInUse({ pools }: TargetPlan): PoolPlan[] {
  return pools.filter(({ settings }) => settings.action === "create" || settings.action === "existing");
}

export async function openPlannedPool({ members }: PoolPlan, disks: DeviceStack, options?: OpenOptions): Promise<Pool> {
  return openPool(await disks.unlock(await disks.devices(members), options), options);
}

/** Finds what would stop `populatePool`, while no disk has been written yet. */
export async function dryRunPool(plan: PoolPlan, options: OpenOptions, keyring?: Keyring): Promise<void> {
  const { settings, type, datasets } = plan;
  if (settings.action !== "create") {
    await using disks = new DeviceStack(keyring);
    await using pool = await openPlannedPool(plan, disks, options);
    await checkVolumes(pool, plan);
  }
  const ofDatasets = [...datasets.shared, ...datasets.inEnvironment, ...datasets.unmounted].map(
    ({ properties }) => properties,
  );
  const given = [{ ...settings.datasetOptions, ...settings.environmentOptions }, ...ofDatasets]
    .filter((properties) => Object.keys(properties).length > 0)
    .map((properties) => [JSON.stringify(properties), properties] as const);
  const sets = { datasets: [...new Map(given).values()], volumes: volumesOf(plan).map(({ options }) => options) };
  if (Object.keys(settings.options).length + sets.datasets.length + sets.volumes.length === 0) return;
  await BACKENDS[type].dryRun?.({ name: settings.name, properties: settings.options }, sets, options);
}

export interface PopulateContext extends OpenOptions {
  /** The Debian release that is installed, if one is. */
  readonly suite?: string;
  readonly environment: string;
  readonly disks: DeviceStack;
  readonly destination: Pick<Destination, "noteMade" | "hasMade">;
}

/** Makes or opens a pool, gives it the datasets that it lacks, and returns it open. It can be repeated. */
export async function populatePool(plan: PoolPlan, context: PopulateContext): Promise<Pool> {
  const { settings, datasets, root } = plan;
  const { disks, destination, log, signal, cache, passphrase } = context;
  const isNew = settings.action === "create";
  await using scope = new Scope();
  const pool = await (isNew
    ? createPoolOn(disks, await specOf(plan, context), { log, signal, cache })
    : openPlannedPool(plan, disks, { log, signal, cache, passphrase }));
  scope.use(pool);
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
  for (const { name, mountpoint, properties, isDeleted } of datasets.unmounted) {
    const exists = present.some((dataset) => dataset.name === name);
    if (isDeleted && exists) await pool.destroy(name);
    if (!isDeleted && !exists) await pool.create(name, { facts: { [UNMOUNTED]: mountpoint }, properties });
  }
  await populateVolumes(pool, plan);
  scope.move();
  return pool;
}

async function specOf(
  { settings, type, members }: PoolPlan,
  { disks, destination, passphrase: source, suite }: PopulateContext,
): Promise<PoolSpec> {
  const groups: DeviceGroup[] = [];
  for (const name of new Set(members.map(({ vdev }) => vdev))) {
    const devices = await disks.devices(members.filter(({ vdev }) => vdev === name));
    groups.push({ kind: redundancyOf(settings, name), devices });
  }
  const devices = await disks.devices(members);
  const striped = groups[0]?.kind === "none";
  const passphrase = settings.encryption && (await obtainPassphrase(settings.name, { passphrase: source }));
  // A LUKS header shows the pool before it is made, and a resume must know it for its own from then on.
  const uuid = passphrase === undefined || BACKENDS[type].canEncrypt ? undefined : randomUUID();
  if (uuid !== undefined) destination.noteMade(uuid);
  return { type, name: settings.name, uuid, devices, striped, groups, properties: settings.options, passphrase, suite };
}

/** Those for swap and dumps become partitions. */
function volumesOf({ settings }: PoolPlan): PoolPlan["settings"]["volumes"] {
  return settings.volumes.filter(({ use }) => use === "none");
}

async function checkVolumes(pool: Pool, plan: PoolPlan): Promise<void> {
  const wanted = volumesOf(plan);
  if (wanted.length > 0 && !pool.volumes) throw new GharialError("no-volume", `a ${pool.type} pool has no volumes`);
  const present = (await pool.volumes?.list()) ?? [];
  const absent = wanted.find(
    ({ name, action }) => ["existing", "preserve"].includes(action) && !present.includes(name),
  );
  if (absent) throw new GharialError("no-volume", `the pool ${pool.name} has no volume ${absent.name}`);
}

/** A volume that is there already keeps its data. The one that takes all the room comes last. */
async function populateVolumes({ volumes }: Pool, plan: PoolPlan): Promise<void> {
  const wanted = volumesOf(plan).toSorted((a, b) => Number(a.size === "max") - Number(b.size === "max"));
  if (!volumes || wanted.length === 0) return;
  const present = await volumes.list();
  for (const { name, action } of wanted) if (action === "delete" && present.includes(name)) await volumes.destroy(name);
  for (const { name, action, size, options } of wanted) {
    if (action === "create" && !present.includes(name)) await volumes.create(name, parseSize(size) ?? "max", options);
  }
}

async function makeEnvironment(
  pool: Pool,
  plan: PoolPlan,
  { environment, destination }: PopulateContext,
): Promise<void> {
  const name = datasetOf(environment);
  // Beside other boot environments, the new one must not pass for a system until the install has finished.
  const incomplete = plan.settings.action === "existing" || undefined;
  using _lock = incomplete && lockAtOnce(pool);
  if (incomplete) await clearUnfinished(pool);
  const find = async (): Promise<Dataset | undefined> => (await pool.list()).datasets.find((one) => one.name === name);
  const earlier = await find();
  if (earlier && !destination.hasMade(earlier.facts.uuid ?? name)) {
    throw new GharialError("be-exists", `the pool ${pool.name} already has a boot environment ${environment}`, {
      hint: "Give the manifest another name.",
    });
  }
  if (earlier) await pool.destroy(name);
  const properties = { ...plan.settings.datasetOptions, ...plan.settings.environmentOptions };
  await createEmptyEnvironment(pool, environment, properties, { incomplete });
  destination.noteMade((await find())?.facts.uuid ?? name);
  for (const { mountpoint, properties } of plan.datasets.inEnvironment) {
    await pool.createChild(name, mountpoint.slice(1), properties);
  }
}

export async function formatReserves(
  plan: Pick<TargetPlan, "disks">,
  disks: DeviceStack,
  operation: Operation,
): Promise<void> {
  for (const { role, ...member } of newReserves(plan)) {
    const device = await disks.device(member);
    if (role === "swap") await runFormatter("mkswap", ["--label", "swap", device], operation);
    else
      await runFormatter("mkfs.ext4", ["-q", "-F", "-L", "dump", "-m", "0", "-O", "^has_journal", device], operation);
  }
}

/** Those that the system uses. */
export function reservesOf(plan: TargetPlan): Reserve[] {
  return [...newReserves(plan), ...plan.oldReserves];
}

export function newReserves({ disks }: Pick<TargetPlan, "disks">): Reserve[] {
  return disks.flatMap(({ before, created }) =>
    created.flatMap(({ role, number }) =>
      role === "swap" || role === "dump" ? [{ role, disk: before.path, partition: number }] : [],
    ),
  );
}
