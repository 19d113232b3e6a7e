import { join } from "node:path";
import { removeFile, removeIfEmpty } from "../base/files.js";
import { zonepathOf } from "./config/model.js";
import { DETACHED_FILE } from "./detached.js";
import { changeEnvironments, removeFiles } from "./files.js";
import type { ZoneHost } from "./host.js";
import { clearLeftovers } from "./runtime/instance.js";
import type { StoredZone } from "./store.js";
import { requireSafeZonepath } from "./verify.js";
import { refuseMountsIn, rootOf } from "./zonepath.js";

/** The host's other boot environments keep the zone as they have it. */
export async function uninstallZone(host: ZoneHost, name: string): Promise<void> {
  using _lock = await host.lock(name);
  const zone = host.inState(name, "uninstall", "installed", "incomplete");
  const { config, installation: { folder } = {} } = zone;
  const zonepath = zonepathOf(config);
  await clearLeftovers(host, name);
  if (folder === undefined) {
    requireSafeZonepath(host, name, zonepath);
    refuseMountsIn(rootOf(zonepath));
    writeIncomplete(host, zone);
    await removeFiles(rootOf(zonepath), host.operation);
    removeFile(join(zonepath, DETACHED_FILE));
  } else {
    const { pool } = await host.requireSystem();
    await changeEnvironments(host, folder, ({ dataset }) => {
      writeIncomplete(host, zone);
      return pool.destroy(dataset);
    });
    // Files in it are those of a detached zone, whose attach was cut short.
    removeIfEmpty(rootOf(zonepath));
  }
  removeIfEmpty(zonepath);
  host.store.write({ config });
}

export async function markIncomplete(host: ZoneHost, name: string): Promise<void> {
  using _lock = await host.lock(name);
  writeIncomplete(host, host.inState(name, "mark it incomplete", "installed", "incomplete"));
}

function writeIncomplete(host: ZoneHost, { config, installation }: StoredZone): void {
  host.store.write({ config, installation: installation && { ...installation, state: "incomplete" } });
}
