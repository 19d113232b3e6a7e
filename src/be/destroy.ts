import { GharialError } from "../base/errors.js";
import { heirOf } from "./activate.js";
import { remove, sweep } from "./change.js";
import { snapshotsAwaitedBy } from "./facts.js";
import { handOverChildren } from "./family.js";
import { refuseHeld } from "./holds.js";
import { claim, unmount } from "./mount.js";
import { makeResident } from "./residence.js";
import type { Environment, EnvironmentSnapshot, EnvironmentList } from "./list.js";
import type { System } from "./system.js";
import { refuseZonesInUse } from "./zones.js";

export interface DestroyOptions {
  /** Unmounts it first, even if it is busy. */
  readonly force?: boolean;
  /** Also destroys the named snapshot that it was cloned from, unless that has other clones. */
  readonly origin?: boolean;
}

/** `name` is a boot environment, or a snapshot as `BE@NAME`. */
export async function destroy(
  system: System,
  list: EnvironmentList,
  name: string,
  options: DestroyOptions,
): Promise<void> {
  if (name.includes("@")) await destroySnapshot(system, list, list.getSnapshot(name));
  else await destroyEnvironment(system, list, list.get(name), options);
  await sweep(system);
  await system.pool.commit();
}

async function destroyEnvironment(
  system: System,
  list: EnvironmentList,
  environment: Environment,
  { force = false, origin = false }: DestroyOptions,
): Promise<void> {
  const { state } = list;
  list.refuseRunning(environment, "destroy");
  await refuseZonesInUse(system.pool, list, environment);
  const heir = environment === list.default ? await makeResident(system, heirOf(list, environment)) : undefined;
  if (force) await unmount(system, list, environment, { force, ifMounted: true });
  using _claim = await claim(system, environment);
  await handOverChildren(system, environment);
  const unless = (uuid: string | undefined): string | undefined => (uuid === environment.facts.uuid ? undefined : uuid);
  await remove(system, environment, {
    default: heir?.facts.uuid ?? state.default,
    once: unless(state.once),
    trial: unless(state.trial),
  });

  const source = origin ? list.snapshots.find(({ snapshot }) => snapshot.name === environment.origin) : undefined;
  if (source && dependants(list, source).every((other) => other === environment)) {
    await system.pool.destroy(source.snapshot.name);
  }
}

async function destroySnapshot({ pool }: System, list: EnvironmentList, snapshot: EnvironmentSnapshot): Promise<void> {
  const names = dependants(list, snapshot).map(({ name }) => name);
  if (names.length > 0) {
    throw new GharialError("has-clones", `cannot destroy ${snapshot.name}: ${names.join(", ")} came from it`, {
      hint: "Destroy those first.",
    });
  }
  refuseHeld(pool, snapshot.snapshot.name, snapshot.name);
  await pool.destroy(snapshot.snapshot.name);
}

/** Its clones, and the updates whose carry-over starts from it. */
function dependants({ all }: EnvironmentList, { snapshot, facts: { uuid = "" } }: EnvironmentSnapshot): Environment[] {
  return all.filter(({ origin, facts }) => origin === snapshot.name || snapshotsAwaitedBy(facts).includes(uuid));
}
