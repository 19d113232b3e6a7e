import { lstatSync, readdirSync } from "node:fs";
import { join } from "node:path";
import type { User } from "../manifest/schema/system.js";
import { sharedDatasetName } from "../storage/layout.js";
import type { Pool } from "../storage/pool.js";

const ORDINARY_IDS = { first: 1000, last: 59_999 };

/** Files know their owners by number. So a user gets the ids of their old home, and a new one gets nobody else's. */
export async function matchOldHomes(pool: Pool, users: readonly User[]): Promise<User[]> {
  const dataset = sharedDatasetName("/home");
  if (!(await pool.list()).datasets.some(({ name }) => name === dataset)) return [...users];
  await using files = await pool.open(dataset);
  const homes = readdirSync(files.root)
    .map((name) => ({ path: `/home/${name}`, stats: lstatSync(join(files.root, name)) }))
    .filter(({ stats }) => stats.isDirectory() && stats.uid >= ORDINARY_IDS.first && stats.uid <= ORDINARY_IDS.last);
  const taken = new Set(users.flatMap(({ uid }) => uid ?? []));
  let fresh = Math.max(ORDINARY_IDS.first - 1, ...homes.map(({ stats }) => stats.uid));
  return users.map((user) => {
    if (user.uid !== undefined) return user;
    const old = homes.find(
      ({ path, stats }) => path === (user.home ?? `/home/${user.name}`) && !taken.has(stats.uid),
    )?.stats;
    if (!old)
      do fresh++;
      while (taken.has(fresh));
    const uid = old?.uid ?? fresh;
    taken.add(uid);
    return { ...user, uid, gid: user.gid ?? old?.gid };
  });
}
