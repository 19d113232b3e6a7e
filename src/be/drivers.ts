// A pool can gain features that the driver in an old boot environment does not know.
import { GharialError } from "../base/errors.js";
import type { Pool } from "../storage/pool.js";
import type { Environment } from "./list.js";
import type { System } from "./system.js";

/** Only those that lack any are in the result. */
export async function lackingFeatures(
  { drivers }: Pool,
  environments: readonly Environment[],
): Promise<Map<Environment, readonly string[]>> {
  if (!drivers) return new Map();
  const lacking = await drivers.lacking(environments.flatMap(({ facts }) => facts.bootFiles?.driver ?? []));
  return new Map(
    environments.flatMap((environment) => {
      const features = lacking.get(environment.facts.bootFiles?.driver ?? "") ?? [];
      return features.length > 0 ? [[environment, features] as const] : [];
    }),
  );
}

export async function refuseTooOld({ pool }: System, environment: Environment): Promise<void> {
  const features = (await lackingFeatures(pool, [environment])).get(environment);
  if (!features) return;
  throw new GharialError("too-old", `${environment.name} is too old to boot from the pool ${pool.name}`, {
    cause: `its driver lacks the features ${features.join(", ")}`,
    hint: `Update it first: beadm exec ${environment.name} -- apt-get dist-upgrade`,
  });
}
