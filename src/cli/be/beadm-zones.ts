// beadm on the boot environments of zones.
import { InputError } from "../../base/errors.js";
import { type ZoneBootEnvironment, ZoneEnvironments } from "../../zone/environments.js";
import type { CommandContext } from "../command.js";
import { systemAccess } from "../pool-access.js";
import type { BeadmTarget } from "./beadm-actions.js";

export async function openZoneEnvironments(
  pool: string | undefined,
  caller: string | undefined,
  context: CommandContext,
): Promise<BeadmTarget & AsyncDisposable> {
  const zones = await ZoneEnvironments.open({ pool, caller, ...systemAccess(context) });
  const refuse = (what: string) => (): never => {
    throw new InputError("usage", `a zone's boot environment has no ${what}`);
  };
  return Object.assign(zones, {
    setPolicy: refuse("policy"),
    deactivateOnce: refuse("boot for once"),
    mountedAt: async (path: string) => (await zones.list()).find(({ mountpoint }) => mountpoint === path),
  });
}

export async function listZoneEnvironments(
  pool: string | undefined,
  context: CommandContext,
): Promise<ZoneBootEnvironment[]> {
  await using zones = await ZoneEnvironments.open({ pool, ...systemAccess(context) });
  return await zones.list();
}
