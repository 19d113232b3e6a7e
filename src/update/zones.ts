import { Tree } from "../base/tree.js";
import type { Environment } from "../be/list.js";
import type { System } from "../be/system.js";
import { type ZoneEnvironment, ZoneEnvironmentList } from "../be/zones.js";
import { ZoneStore } from "../zone/store.js";

/** The installed zones that follow a boot environment, by name. */
export async function zonesOf(
  { pool }: System,
  { dataset, facts }: Environment,
): Promise<Map<string, ZoneEnvironment>> {
  const list = await ZoneEnvironmentList.read(pool);
  if (list.all.length === 0) return new Map();
  await using files = await pool.open(dataset);
  const entries = new ZoneStore(new Tree(files.root)).all().flatMap(({ config, installation }) => {
    const active =
      installation?.state === "installed" ? list.activeIn(installation.folder ?? "", facts.uuid) : undefined;
    return active ? [[config.name, active] as const] : [];
  });
  return new Map(entries);
}
