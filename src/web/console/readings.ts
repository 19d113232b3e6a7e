// What the console shows, read afresh each time.
import { GharialError } from "../../base/errors.js";
import { waitingUpdateOf } from "../../be/activate.js";
import { type BootEnvironment, describe } from "../../be/describe.js";
import { diff, type Difference } from "../../be/diff.js";
import { hostOwner } from "../../be/host.js";
import { EnvironmentList } from "../../be/list.js";
import { openSystem } from "../../be/system.js";
import type { SystemOptions } from "../../update/api.js";
import { readStatus, type Status } from "../../update/status.js";
import { type Zone, Zones } from "../../zone/zones.js";

export interface SystemReading {
  readonly environments: readonly BootEnvironment[];
  /** The update whose trial is the next boot. */
  readonly waitingUpdate: BootEnvironment | undefined;
  readonly status: Status;
}

export async function readSystem({ pool, ...access }: SystemOptions): Promise<SystemReading> {
  await using system = await openSystem(pool, access);
  const list = await EnvironmentList.read(system);
  const environments = await describe(hostOwner(system, list), list.environments);
  const waiting = waitingUpdateOf(list)?.facts.uuid;
  return {
    environments,
    waitingUpdate: environments.find(({ uuid }) => uuid === waiting),
    status: await readStatus(system),
  };
}

export async function readZones(options: SystemOptions): Promise<Zone[]> {
  await using zones = await Zones.open(options);
  return zones.list();
}

/** `from` and `to` are uuids. */
export async function readDifference(
  { pool, ...access }: SystemOptions,
  from: string,
  to: string,
): Promise<Difference> {
  await using system = await openSystem(pool, access);
  const list = await EnvironmentList.read(system);
  const datasetOf = (uuid: string): string => {
    const environment = list.withUuid(uuid);
    if (environment) return environment.dataset;
    throw new GharialError("no-such-be", "one of the two boot environments has been destroyed");
  };
  return await diff(system.pool, datasetOf(from), datasetOf(to));
}
